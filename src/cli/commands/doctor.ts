import type { Command } from 'commander';
import { examine } from '../doctor/examine.js';
import { formatFinding } from '../doctor/finding.js';
import { parseSeconds, prepareClients } from '../endpoints/client.js';
import { addDiagnosticCommand, type DiagnosticFlags } from '../endpoints/diagnostic.js';
import { Output } from '../terminal/output.js';

const EXAMPLES = `
It examines the network of the machine that it runs on, and contacts only the broker and the service.
Exit status: 0 if no check failed. Warnings do not count.

Examples:
  softnet doctor @client.uri
  softnet doctor @client.uri --service kitchen --json`;

/** `softnet doctor`: what works between here and a service, and what to do about the rest. */
export function addDoctorCommand(program: Command): void {
  addDiagnosticCommand(program, 'doctor', 'check the broker, UDP, the NAT and each path, and say what to do')
    .addHelpText('after', EXAMPLES)
    .action(doctor);
}

async function doctor(uriArgument: string | undefined, flags: DiagnosticFlags, command: Command): Promise<void> {
  const output = new Output(command);
  const seconds = parseSeconds(flags.timeout, '--timeout');
  const create = await prepareClients(uriArgument, flags, output);
  const failed: string[] = [];
  const warned: string[] = [];
  for await (const finding of examine(create, flags, seconds)) {
    output.print({ event: 'check', ...finding }, formatFinding(finding));
    if (finding.result === 'fail') failed.push(finding.check);
    if (finding.result === 'warn') warned.push(finding.check);
  }
  const ok = failed.length === 0;
  const warnings = warned.length > 0 ? `, with warnings on: ${warned.join(', ')}` : '';
  output.print({ event: 'summary', ok, failed, warned }, ok ? `\nNo check failed${warnings}.` : undefined);
  if (!ok) throw new Error(`the ${failed.join(' and ')} check failed; follow the advice under it`);
}
