#!/usr/bin/env node
import { addAdminCommand } from './commands/admin.js';
import { addAsn1Command } from './commands/asn1.js';
import { addBackupCommand } from './commands/backup.js';
import { addBrokerCommand } from './commands/broker.js';
import { addDemoCommand } from './commands/demo.js';
import { addDoctorCommand } from './commands/doctor.js';
import { addEventsCommand } from './commands/events.js';
import { addExposeCommand } from './commands/expose.js';
import { addForwardCommand } from './commands/forward.js';
import { addKeyCommand } from './commands/key.js';
import { addMigrateCommand } from './commands/migrate.js';
import { addPingCommand } from './commands/ping.js';
import { addPipeCommand } from './commands/pipe.js';
import { addProxyCommand } from './commands/proxy.js';
import { addRestoreCommand } from './commands/restore.js';
import { addSshConfigCommand } from './commands/ssh-config.js';
import { addStatusCommand } from './commands/status.js';
import { addSystemdCommand } from './commands/systemd.js';
import { createProgram, run } from './program.js';

const EXAMPLES = `
Reach a device's SSH server:
  softnet broker --data ./broker --listen 0.0.0.0:7443 --public-url wss://broker.example.com:7443
  softnet admin pair kitchen --data ./broker     prints the next two commands, with their URIs
  softnet expose SERVICE_URI --tcp 22            on the device
  softnet forward CLIENT_URI --tcp 2222=22       on your computer; then: ssh -p 2222 localhost`;

const program = createProgram(EXAMPLES);

// A command's file imports the SDK or the broker only when it runs, so that each loads no more than it needs.
addDemoCommand(program);
addBrokerCommand(program);
addAdminCommand(program);
addBackupCommand(program);
addRestoreCommand(program);
addExposeCommand(program);
addForwardCommand(program);
addProxyCommand(program);
addSshConfigCommand(program);
addPipeCommand(program);
addEventsCommand(program);
addStatusCommand(program);
addPingCommand(program);
addDoctorCommand(program);
addKeyCommand(program);
addSystemdCommand(program);
addMigrateCommand(program);
addAsn1Command(program);

await run(program);
