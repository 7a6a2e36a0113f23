import type { Command } from 'commander';
import { Output } from '../terminal/output.js';

/** `softnet demo`: shows the whole system at work, in one process. */
export function addDemoCommand(program: Command): void {
  program
    .command('demo')
    .description('watch a broker, a device and a client at work, all on this machine')
    .action(async (_flags: object, command: Command): Promise<void> => {
      const { runDemo } = await import('../demo/story.js');
      await runDemo(new Output(command));
    });
}
