// What `status`, `ping` and `doctor` have in common.
import type { Command } from 'commander';
import { URI_SOURCES } from '../flags/uri-source.js';
import { addClientFlags, type ClientFlags } from './client.js';

/** The flags of a diagnostic command. */
export interface DiagnosticFlags extends ClientFlags {
  timeout: string;
}

/** Declares a command with a client URI and `DiagnosticFlags`. */
export function addDiagnosticCommand(program: Command, name: string, description: string): Command {
  const command = program
    .command(name)
    .description(description)
    .argument('[client-uri]', `the client's URI, ${URI_SOURCES}`)
    .option('--timeout <seconds>', 'how long to wait for the broker, and for each answer', '10');
  return addClientFlags(command);
}

/** A round trip, rounded to what a timer can tell. */
export function roundMs(ms: number): number {
  return Math.round(ms * 100) / 100;
}

/** A round trip in words. */
export function formatMs(ms: number): string {
  return `${ms.toFixed(ms < 10 ? 2 : 1)} ms`;
}
