// Writes a systemd unit. The rules for quoting are those of systemd.syntax(7) and systemd.service(5).
import { userInfo } from 'node:os';
import { UsageError } from '../terminal/errors.js';

/** What a unit runs, and what that needs. */
export interface UnitPlan {
  readonly role: 'broker' | 'device';
  readonly program: readonly string[];
  readonly words: readonly (string | Credential)[];
  /** Where it keeps its state. */
  readonly folder: string;
  /** Whether it opens files of the user's while it runs. systemd would hand over only a copy, which a reload cannot renew. */
  readonly opensFiles: boolean;
}

/** An `@FILE` that systemd reads and hands over, so that the secret shows in neither the unit nor the list of processes. */
export interface Credential {
  readonly name: string;
  readonly file: string;
}

/** A dynamic user cannot see into these. */
const PRIVATE_FOLDERS = /^\/(home|root|tmp|var\/tmp|run\/user)\//;

/** The text of the unit. */
export function formatUnit({ role, program, words, folder, opensFiles }: UnitPlan): string {
  const credentials = words.filter((word) => typeof word !== 'string');
  if (credentials.some(({ file }) => /[\p{Cc}\\]|\s$/u.test(file))) {
    throw new UsageError('systemd cannot load a file whose path has a backslash or a control character');
  }
  const command = [...program, ...words].map((word) => (typeof word === 'string' ? quoted(word) : `@%d/${word.name}`));
  const stateName = /^\/var\/lib\/(?!private$)([\w-][\w.-]*)$/.exec(folder)?.[1];
  const isContained = stateName && !opensFiles && !program.some((path) => PRIVATE_FOLDERS.test(path));
  const capability = role === 'broker' ? 'CAP_NET_BIND_SERVICE' : '';
  const lines = [
    `# Save as /etc/systemd/system/softnet-${role}.service, then run: systemctl enable --now softnet-${role}`,
    '[Unit]',
    `Description=softnet ${role}`,
    // A device keeps dialling until the broker answers, so it need not wait for the network.
    ...(role === 'broker' ? ['Wants=network-online.target', 'After=network-online.target'] : ['After=network.target']),
    '# Nobody may be there to start it again.',
    'StartLimitIntervalSec=0',
    '',
    '[Service]',
    ...credentials.map(({ name, file }) => `LoadCredential=${name}:${file.replaceAll('%', '%%')}`),
    `ExecStart=${command.join(' ')}`,
    'ExecReload=/bin/kill -HUP $MAINPID',
    'Restart=always',
    `RestartSec=${role === 'broker' ? 2 : 10}`,
    ...(isContained
      ? ['DynamicUser=yes', 'ProtectHome=yes', `CapabilityBoundingSet=${capability}`]
      : [
          '# This user must be able to reach the files that the command names.',
          `User=${userName()}`,
          'NoNewPrivileges=yes',
        ]),
    'PrivateDevices=yes',
    ...(stateName ? [`StateDirectory=${stateName}`, 'StateDirectoryMode=0700'] : []),
    ...(role === 'broker' ? [`AmbientCapabilities=${capability}`] : []),
    '# Each connection takes a descriptor.',
    `LimitNOFILE=${role === 'broker' ? 1_048_576 : 65_536}`,
    '',
    '[Install]',
    'WantedBy=multi-user.target',
  ];
  return lines.join('\n');
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container's user may have a number and no name.
    return String(process.getuid?.());
  }
}

function quoted(word: string): string {
  if (/^[\w.,=:/@[\]-]+$/.test(word)) return word;
  const hex = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `"${word
    .replace(/["\\]/g, '\\$&')
    .replace(/[%$]/g, '$&$&')
    .replace(/\p{Cc}/gu, hex)}"`;
}
