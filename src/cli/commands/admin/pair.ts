import type { Command } from 'commander';
import { fromUserInput } from '../../terminal/errors.js';
import { Output } from '../../terminal/output.js';
import { shellCommand } from '../../terminal/text.js';
import { adminOf } from './connect.js';

/** `softnet admin pair`: everything that one device and one client need. */
export function addPairCommand(admin: Command): void {
  admin
    .command('pair')
    .description('make a site with one service and one client, and print the commands that use them')
    .argument('<name>', "the site's name, which is also the service's hostname")
    .action(pair);
}

async function pair(name: string, _flags: object, command: Command): Promise<void> {
  const admin = await adminOf(command);
  await fromUserInput(() => admin.addSite(name));
  const { uri: serviceUri } = await admin.addService(name, name);
  const { uri: clientUri } = await admin.addClient(name);
  new Output(command).print(
    { serviceUri, clientUri },
    `On the device, expose its ports (here SSH):

  ${shellCommand('softnet', 'expose', serviceUri, '--tcp', '22')}

On your computer, forward local ports to them (then: ssh -p 2222 localhost):

  ${shellCommand('softnet', 'forward', clientUri, '--tcp', '2222=22')}

This client is the user Owner's, who can reach every service of the site. To let someone else in, see 'admin share'.
Each URI holds a password and is shown only now. Saved in a file, it can be given as @FILE.`,
  );
}
