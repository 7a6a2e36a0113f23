import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    // Most tests wait for sockets and timers, so even two cores can keep several workers busy.
    maxWorkers: 4,
    // The time limits only end a test that hangs. They leave room for a machine that is busy with other work.
    projects: [
      {
        test: {
          name: 'default',
          include: ['test/**/*.test.ts'],
          exclude: ['test/system/**'],
          // The set-up file keeps the files of one worker apart.
          isolate: false,
          setupFiles: ['test/support/seed.ts', 'test/support/setup.ts'],
          testTimeout: 240_000,
          hookTimeout: 120_000,
          expect: { requireAssertions: true, poll: { timeout: 60_000, interval: 10 } },
        },
      },
      {
        test: {
          name: 'system',
          include: ['test/system/**/*.test.ts'],
          setupFiles: ['test/support/seed.ts'],
          testTimeout: 300_000,
          hookTimeout: 120_000,
          expect: { poll: { timeout: 60_000, interval: 50 } },
        },
      },
      {
        // The suites that depend on the store, once more on PostgreSQL.
        test: {
          name: 'postgres',
          include: [
            'test/broker/*/{access,admin,admin-fleet,admin-scopes,concurrent,containment,events,events-store,full-store,going-back,history,login,nodes,returns,scopes,sealed-sites,service-order,sites,store,webhooks}.test.ts',
            'test/service/enrolment.test.ts',
          ],
          globalSetup: ['test/system/cluster/store-server.ts'],
          setupFiles: ['test/support/seed.ts', 'test/support/setup.ts', 'test/system/cluster/store-switch.ts'],
          testTimeout: 240_000,
          hookTimeout: 120_000,
          expect: { requireAssertions: true, poll: { timeout: 60_000, interval: 10 } },
        },
      },
    ],
  },
});
