import { copyable, URI_FILE } from '../commands.js';
import { type Child, h } from '../dom.js';
import { shellCommand } from '../format.js';
import { type SiteContext, siteLink } from '../view.js';

/** A hostname that ssh and URLs take as it is. A device may be called anything. */
const PLAIN_HOST = /^[a-z\d][\w-]*(\.[\w-]+)*$/i;

/** The commands that reach a device. They read the URI from a file, since other users of a computer can see arguments. */
export function reachCommands({ site, mayChange }: SiteContext, hostname: string): Child {
  const softnet = (command: string, ...words: string[]): string =>
    shellCommand('softnet', command, `@${URI_FILE}`, ...words);
  const service = site().multiService ? ['--service', hostname] : [];
  const way = (title: string, ...commands: string[]): Child => [h('h3', {}, title), commands.map(copyable)];
  const source = h('a', { href: siteLink(site().name, 'clients') }, 'add a client');
  return [
    h(
      'p',
      { class: 'hint' },
      "These commands read a client's URI from the file ",
      h('code', {}, URI_FILE),
      '. To get one, ',
      mayChange ? [source, '.'] : 'ask an administrator.',
    ),
    PLAIN_HOST.test(hostname) && [
      way(
        'Log in with SSH (run the first line once)',
        `${softnet('ssh-config')} >> ~/.ssh/config`,
        `ssh ${hostname}.softnet`,
      ),
      way(
        'Open its web page through a proxy',
        softnet('proxy'),
        `curl -x socks5h://127.0.0.1:1080 http://${hostname}.softnet/`,
      ),
    ],
    way('Join a local port to one of its ports', softnet('forward', ...service, '--tcp', '2222=22')),
    way('See which ports it offers', softnet('status', '--service', hostname)),
  ];
}
