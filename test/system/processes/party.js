// One life of a service or a client in the crash test: party.js ROLE URI STATE_DIR RECORD_FILE [FIRST LAST]
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ClientEndpoint, QueueingEvent, ServiceEndpoint } from 'softnet';

const [role, uri, stateDir, recordFile, first, last] = process.argv.slice(2);
const record = (line) => appendFileSync(recordFile, `${line}\n`);
const crash = (error) => {
  throw error;
};

if (role === 'service') {
  const structure = ServiceEndpoint.createStructure('Counter', 'softnet').addQueueingEvent('count', {
    lifetimeSeconds: 3600,
    maxQueueSize: 100_000,
  });
  const service = ServiceEndpoint.create({ uri, structure, stateDir });
  service.on('persistenceFailed', (error) => process.nextTick(crash, error));
  void service.connect();
  for (let number = Number(first); number <= Number(last); ) {
    const raised = [];
    for (; raised.length < 20 && number <= Number(last); number++) {
      const event = new QueueingEvent('count');
      event.arguments.Int32(number);
      raised.push(service.raiseEvent(event).then(record.bind(null, number)));
    }
    await Promise.all([...raised, sleep(10)]);
  }
} else {
  const client = ClientEndpoint.create({ uri, stateDir });
  client.on('persistenceFailed', (error) => process.nextTick(crash, error));
  void client.subscribe('count', (event) => record(`${event.arguments.Int32()} ${event.missed} ${process.pid}`));
  await client.connect();
}
