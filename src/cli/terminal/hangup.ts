import { isatty } from 'node:tty';

/**
 * Makes SIGHUP end the process only if it writes to a terminal. Node resets the signal at its start, so `nohup` alone
 * protects nothing. A command that listens for SIGHUP itself keeps it for as long as the terminal is there.
 */
export function endOnlyWithTerminal(): void {
  const terminals = [1, 2].filter((descriptor) => isatty(descriptor));
  process.on('SIGHUP', () => {
    // A terminal that has hung up no longer answers as one.
    const hasOtherMeaning = process.listenerCount('SIGHUP') > 1 && terminals.every((descriptor) => isatty(descriptor));
    if (terminals.length === 0 || hasOtherMeaning) return;
    // Windows cannot raise the signal again.
    if (process.platform === 'win32') process.exit(1);
    process.removeAllListeners('SIGHUP');
    process.kill(process.pid, 'SIGHUP');
  });
}

/** Runs `reload` at each SIGHUP, one at a time, so that the files as they were last read are the ones in force. */
export function reloadOnHangup(reload: () => Promise<void>, onError: (error: unknown) => void): void {
  let reloaded = Promise.resolve();
  process.on('SIGHUP', () => {
    reloaded = reloaded.then(reload).catch(onError);
  });
}
