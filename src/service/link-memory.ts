// The memory that clients can make this process hold, over all its services. Half of the limit is a budget for windows
// and other unread data, which holds senders back. Answers that clients do not take cannot be held back in that way:
// each link bounds its own, and when many links together fill the rest of the limit, the heaviest are closed.
import { totalmem } from 'node:os';
import type { MembershipUser } from '../endpoint/user.js';
import { systemClock, type Timer } from '../transport/clock.js';
import { Budget } from '../transport/link/budget.js';
import { Timing } from '../transport/timing.js';

/** Keeps what the heap holds of it well below Node's own limit. */
const MAX_LIMIT = 1024 * 1024 * 1024;

interface WeighedLink {
  readonly user: MembershipUser;
  readonly heldBytes: number;
  evict(): void;
}

type Links = ReadonlyMap<number, WeighedLink>;

let limit = 0;
const everyone = new Budget(0);
const guests = new Budget(0, everyone);
/** The links of each service that has any. */
const services = new Set<Links>();
let timer: Timer | undefined;

/** The budget of a new link. Guests share half of it, so that they cannot shut members out. */
export function budgetFor(user: MembershipUser): Budget {
  // A container's memory can change, so it is looked up whenever the process goes from no links to one.
  if (services.size === 0) {
    limit = Math.min(MAX_LIMIT, Math.min(totalmem(), process.constrainedMemory() || Infinity) / 4);
    everyone.size = limit / 2;
    guests.size = limit / 4;
  }
  return user.isGuest() ? guests : everyone;
}

/** A service's links have changed. */
export function watchLinks(links: Links): void {
  if (links.size > 0) services.add(links);
  else services.delete(links);
  schedule();
}

/** Weighing now and then keeps the count off the way that each byte takes. A device with one link is not woken for it. */
function schedule(): void {
  const [first] = services;
  if (services.size > 1 || (first && first.size > 1)) {
    timer ??= systemClock.after(Timing.memoryCheck, weigh);
    return;
  }
  timer?.cancel();
  timer = undefined;
}

function weigh(): void {
  timer = undefined;
  shed(({ user }) => user.isGuest(), limit / 2 - guests.used);
  shed(() => true, limit - everyone.used);
  schedule();
}

/** Closes the heaviest of the links that `count`, until the others fit in `room`. */
function shed(count: (link: WeighedLink) => boolean, room: number): void {
  const links = [...services].flatMap((each) => [...each.values()]).filter(count);
  let excess = links.reduce((sum, link) => sum + link.heldBytes, -Math.max(room, 0));
  if (excess > 0) links.sort((a, b) => b.heldBytes - a.heldBytes);
  for (const link of links) {
    if (excess <= 0) return;
    excess -= link.heldBytes;
    link.evict();
  }
}
