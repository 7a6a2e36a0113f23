import type { Command } from 'commander';
import { planBroker, planDevice } from '../systemd/plans.js';
import { formatUnit } from '../systemd/unit.js';
import { Output } from '../terminal/output.js';

const PLANS = { broker: planBroker, expose: planDevice };

const EXAMPLES = `
Run it on the machine that is to run the unit. It installs nothing.

Examples:
  softnet systemd expose @/etc/softnet/uri --tcp 22 | sudo tee /etc/systemd/system/softnet-device.service
  softnet systemd broker --listen 0.0.0.0:443 --public-url wss://broker.example.com`;

/** `softnet systemd`: prints a unit for `broker` or `expose`, whichever of them the program has by now. */
export function addSystemdCommand(program: Command): void {
  const parent = program
    .command('systemd')
    .description('print a systemd unit that keeps a command running')
    .addHelpText('after', EXAMPLES);
  for (const [name, plan] of Object.entries(PLANS)) {
    const model = program.commands.find((command) => command.name() === name);
    if (!model) continue;
    const command = parent.command(name).description(`print a unit for 'softnet ${name}' with these flags`);
    for (const argument of model.registeredArguments) command.addArgument(argument);
    for (const option of model.options) command.addOption(option);
    command.action(async () => {
      const output = new Output(command);
      const unit = formatUnit(await plan(command, output));
      output.print({ unit }, unit);
    });
  }
}
