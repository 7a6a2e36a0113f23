import type { ServiceDetails } from '../../broker/admin/types.js';
import { CallError, messageOf } from '../api.js';
import { ask, field, tagsIn, textInput } from '../dialogs.js';
import { type Child, h } from '../dom.js';
import { count, someOf } from '../format.js';
import type { Action, SiteContext } from '../view.js';
import { TAGS_HINT } from './device-actions.js';
import { share } from './share.js';

/** A change that is made to each of several devices. */
interface Change {
  verb: string;
  /** The verb's past tense. */
  done: string;
  content: Child;
  danger?: boolean;
  apply(id: number): Promise<unknown>;
}

/**
 * Asks, and then changes one device after another. It stops at a failure, or when the dialog is closed, and the devices
 * that are left stay selected. Confirming again goes on with those.
 */
function changeEach(
  context: SiteContext,
  devices: readonly ServiceDetails[],
  finished: (device: ServiceDetails) => void,
  { verb, done, content, danger, apply }: Change,
): void {
  const progress = h('p', { class: 'muted' });
  let position = 0;
  const tally = (): string =>
    `${done} ${position < devices.length ? `${position} of ` : ''}${count(devices.length, 'device')}.`;
  ask({
    title: `${verb} ${count(devices.length, 'device')}?`,
    content: [h('p', {}, h('strong', {}, someOf(devices.map(({ hostname }) => hostname)))), content, progress],
    verb,
    danger,
    async run(): Promise<void> {
      for (const device of devices.slice(position)) {
        if (!progress.isConnected) return;
        await apply(device.id).catch((error) => {
          // Somebody else has revoked it, which leaves nothing to change.
          if (error instanceof CallError && error.code === 'NotFound') return;
          if (position > 0) context.changed(tally());
          throw new Error(`Stopped at ${device.hostname}. ${messageOf(error)}`);
        });
        finished(device);
        position++;
        progress.replaceChildren(tally());
      }
    },
    done: () => context.changed(tally()),
  });
}

function tagging({ api, site }: SiteContext): Change {
  const [added, removed] = [textInput({ required: false }), textInput({ required: false })];
  return {
    verb: 'Tag',
    done: 'Tagged',
    content: [field('Add tags', added), field('Remove tags', removed, TAGS_HINT)],
    async apply(id: number): Promise<void> {
      // Read again, since the selection may be older than a change of its other tags.
      const { tags } = await api.call('getService', site().name, id);
      const kept = tags.filter((tag) => !tagsIn(removed).includes(tag));
      await api.call('updateService', site().name, id, { tags: [...new Set([...kept, ...tagsIn(added)])] });
    },
  };
}

/** What can be done to several devices at once. `finished` is told of each that has been changed. */
export function bulkActions(
  context: SiteContext,
  devices: readonly ServiceDetails[],
  finished: (device: ServiceDetails) => void,
): Action[] {
  const { api, site } = context;
  const each = (change: Change): void => changeEach(context, devices, finished, change);
  const simple = (verb: string, effect: string, apply: Change['apply']): Action => ({
    label: verb,
    danger: verb === 'Revoke',
    run: () => each({ verb, done: `${verb}d`, content: h('p', {}, effect), danger: verb !== 'Enable', apply }),
  });
  return [
    { label: 'Share', run: () => share(context, devices) },
    { label: 'Tag', run: () => each(tagging(context)) },
    simple('Enable', 'Those that were waiting come online by themselves.', (id) =>
      api.call('updateService', site().name, id, { enabled: true }),
    ),
    simple('Disable', 'Their connections close, and no client can reach them. You can enable them again.', (id) =>
      api.call('updateService', site().name, id, { enabled: false }),
    ),
    simple(
      'Revoke',
      'Their connections close, and their accounts and events are deleted. This cannot be undone.',
      (id) => api.call('removeService', site().name, id),
    ),
  ];
}
