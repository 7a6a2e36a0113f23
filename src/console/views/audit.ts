import type { AuditEntry } from '../../broker/admin/types.js';
import type { Child } from '../dom.js';
import { List } from '../list.js';
import type { Context, View } from '../view.js';
import { moment, muted, placeholder } from '../widgets.js';

/** 'addService' becomes 'Add device'. */
function actionOf({ action }: AuditEntry): string {
  const words = action.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`).replace('service', 'device');
  return words.charAt(0).toUpperCase() + words.slice(1);
}

function textOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return value.map(textOf).join(', ') || 'none';
  return Object.entries(value)
    .map(([name, inner]) => `${name}: ${textOf(inner)}`)
    .join(' · ');
}

function argumentsOf({ site, arguments: all }: AuditEntry): Child {
  const shown = all.slice(all[0] === site ? 1 : 0).filter((value) => value !== null);
  return shown.map(textOf).filter(Boolean).join(' · ') || muted('–');
}

/** The administrative changes to one site, or to all. */
export function auditList(context: Context, site?: string): View {
  return new List<AuditEntry>(context, {
    label: 'changes',
    introduction: `Every administrative change${site === undefined ? '' : ' to this site'}, newest first.`,
    load: (page) => context.api.call('listAudit', { ...page, site }),
    key: (entry) => entry.id,
    columns: {
      Change: actionOf,
      ...(site === undefined && { Site: (entry: AuditEntry) => entry.site ?? muted('–') }),
      Details: argumentsOf,
      By: (entry) => entry.actor,
      Time: (entry) => moment(entry.at),
    },
    empty: () => placeholder('No changes yet'),
  });
}
