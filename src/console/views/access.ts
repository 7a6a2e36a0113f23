import { ask } from '../dialogs.js';
import { h } from '../dom.js';
import type { Action, Context } from '../view.js';

/** Disables or enables something, after asking. `effect` says what disabling does. */
export function switchAction(
  context: Context,
  name: string,
  enabled: boolean,
  effect: string,
  set: (enabled: boolean) => Promise<unknown>,
): Action {
  const verb = enabled ? 'Disable' : 'Enable';
  return {
    label: verb,
    run: () =>
      ask({
        title: `${verb} ${name}?`,
        content: enabled ? `${effect} You can enable it again.` : 'Whatever was waiting comes online by itself.',
        verb,
        danger: enabled,
        run: () => set(!enabled),
        done: () => context.changed(`${verb}d ${name}.`),
      }),
  };
}

/** Removes something for good, after asking. */
export function revokeAction(
  context: Context,
  name: string,
  effect: string,
  remove: () => Promise<void>,
  after: () => void = () => context.changed(`Revoked ${name}.`),
): Action {
  return {
    label: 'Revoke',
    danger: true,
    run: () =>
      ask({
        title: `Revoke ${name}?`,
        content: `${effect} This cannot be undone.`,
        verb: 'Revoke',
        danger: true,
        run: remove,
        done: after,
      }),
  };
}

/** Gives an account a new password, after asking, and shows its new command. */
export function resetAction<T>(
  context: Context,
  name: string,
  reset: () => Promise<T>,
  show: (issued: T) => void,
  warning?: string,
): Action {
  return {
    label: 'Reset password',
    run: () =>
      ask({
        title: `Reset the password of ${name}?`,
        content: [
          h(
            'p',
            {},
            'It is disconnected at once, and cannot come back until someone gives it the new URI on its own machine.',
          ),
          warning !== undefined && h('p', { class: 'notice' }, warning),
        ],
        verb: 'Reset password',
        danger: true,
        run: reset,
        done(issued: T): void {
          context.changed(`Reset the password of ${name}.`);
          show(issued);
        },
      }),
  };
}
