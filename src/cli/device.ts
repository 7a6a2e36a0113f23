#!/usr/bin/env node
// The commands that a device needs. The build bundles this into one file that needs nothing but Node.
import { addDoctorCommand } from './commands/doctor.js';
import { addExposeCommand } from './commands/expose.js';
import { addKeyCommand } from './commands/key.js';
import { addSystemdCommand } from './commands/systemd.js';
import { createProgram, run } from './program.js';

const EXAMPLES = `
This file has a device's commands. The package 'softnet' has the broker and the client's commands too.

Let the site's clients reach this device's SSH server:
  node softnet-device.cjs expose SERVICE_URI --tcp 22`;

const program = createProgram(EXAMPLES);
addExposeCommand(program);
addDoctorCommand(program);
addKeyCommand(program);
addSystemdCommand(program);

// CommonJS has no top-level await.
void run(program);
