import type { CallerDetails, SiteDetails } from '../broker/admin/types.js';
import type { Api } from './api.js';

/** A part of the page that shows the broker's state. */
export interface View {
  readonly element: HTMLElement;
  /** Reads that state, at first and whenever it may have changed. A failure is shown, never thrown. */
  refresh(): Promise<void>;
}

/** What every view is given. */
export interface Context {
  readonly api: Api;
  readonly caller: CallerDetails;
  /** False for a viewer, who is offered nothing that the broker would refuse. */
  readonly mayChange: boolean;
  /** Reports a change that the user made, and refreshes the page. */
  changed(message: string): void;
}

/** What the views of one site are given. */
export interface SiteContext extends Context {
  /** The site as it was last read. */
  site(): SiteDetails;
}

/** Something that can be done to an item. */
export interface Action {
  label: string;
  danger?: boolean;
  run(): void;
}

/** What the browser's address says about the page. */
export function currentRoute(): URLSearchParams {
  return new URLSearchParams(location.hash.slice(1));
}

/** The address of a site's page. */
export function siteLink(site: string, tab: string = 'devices', filter: Record<string, string> = {}): string {
  return `#${new URLSearchParams({ site, tab, ...filter })}`;
}

/** The address of a device's page. It holds the id, so that a bookmark outlasts a change of hostname. */
export function deviceLink(site: string, id: number): string {
  return `#${new URLSearchParams({ site, device: String(id) })}`;
}
