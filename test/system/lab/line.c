// A cable between two tap devices: line TAP_A TAP_B NAME=VALUE...
// `LineShape` in line.ts describes the names. Both directions have the same shape, and each has a buffer of its own.
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { ETHERNET_HEADER = 14, MAX_FRAME = 1600 };

// Waking for every packet would cost a core at 200 Mbit/s.
static const double SHORTEST_SLEEP = 2e-4;

static double roundTripMs, mbit = 10000, bufferMs, lossPercent, burstPackets = 1, jitterMs, reorderPercent,
    reorderMs = 10, lowMbit, swingMs = 2000, maxPacket = MAX_FRAME, seed;

#define SETTING(name) { #name, &name }
static const struct { const char *name; double *value; } SETTINGS[] = {
  SETTING(roundTripMs), SETTING(mbit), SETTING(bufferMs), SETTING(lossPercent), SETTING(burstPackets),
  SETTING(jitterMs), SETTING(reorderPercent), SETTING(reorderMs), SETTING(lowMbit), SETTING(swingMs),
  SETTING(maxPacket), SETTING(seed),
};

struct packet { struct packet *next; double due; int size; char bytes[]; };
struct queue { struct packet *first, *last; double bytes; };

// A packet waits in `buffer` for its turn at the line's rate, and then travels in `wire`, or in `detour` to be overtaken.
struct way { struct queue buffer, wire, detour; int inBurst; };

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

static int chance(double percent) { return drand48() * 100 < percent; }

// No packet of a queue is due before those ahead of it.
static void push(struct queue *queue, struct packet *packet, double due) {
  packet->next = NULL;
  packet->due = queue->first && queue->last->due > due ? queue->last->due : due;
  *(queue->first ? &queue->last->next : &queue->first) = packet;
  queue->last = packet;
  queue->bytes += packet->size;
}

static struct packet *takeDue(struct queue *queue, double t) {
  struct packet *packet = queue->first;
  if (!packet || packet->due > t) return NULL;
  queue->first = packet->next;
  queue->bytes -= packet->size;
  return packet;
}

static double earlier(double t, const struct queue *queue, double delay) {
  return queue->first && queue->first->due + delay < t ? queue->first->due + delay : t;
}

// Gilbert's model of two states, with the odds chosen so that `lossPercent` stays the share that is lost.
static int isLost(struct way *way) {
  if (burstPackets <= 1) return chance(lossPercent);
  double leave = 100 / burstPackets;
  return way->inBurst = way->inBurst ? !chance(leave) : chance(leave * lossPercent / (100 - lossPercent));
}

static void admit(struct way *way, const char *frame, int size, double t) {
  // A lost ARP message would stall everything for a second, which no real line does.
  int isArp = frame[12] == 0x08 && frame[13] == 0x06;
  if (!isArp && (size - ETHERNET_HEADER > maxPacket || isLost(way) || way->buffer.bytes > bufferMs * mbit * 125)) return;
  struct packet *packet = malloc(sizeof *packet + size);
  if (!packet) perror("malloc"), exit(1);
  memcpy(packet->bytes, frame, packet->size = size);
  double start = way->buffer.first ? way->buffer.last->due : t;
  double rate = lowMbit > 0 && (long long)(start * 1e3 / swingMs) % 2 ? lowMbit : mbit;
  push(&way->buffer, packet, start + size / (rate * 125e3));
}

// Moves one direction's packets on, and returns when it next has to, or `wake` if that is sooner.
static double carry(struct way *way, int from, int to, double t, double wake) {
  double delay = roundTripMs / 2e3;
  struct packet *packet;
  while ((packet = takeDue(&way->buffer, t))) {
    double due = packet->due + delay + drand48() * jitterMs / 1e3;
    if (chance(reorderPercent)) push(&way->detour, packet, due + reorderMs / 1e3);
    else push(&way->wire, packet, due);
  }
  char frame[MAX_FRAME];
  for (int size; (size = read(from, frame, sizeof frame)) > 0;) admit(way, frame, size, t);
  while ((packet = takeDue(&way->wire, t)) || (packet = takeDue(&way->detour, t))) {
    // A tap that is down refuses the packet, which is then lost.
    (void)!write(to, packet->bytes, packet->size);
    free(packet);
  }
  return earlier(earlier(earlier(wake, &way->buffer, delay), &way->wire, 0), &way->detour, 0);
}

static int tap(const char *name) {
  struct ifreq request = { .ifr_flags = IFF_TAP | IFF_NO_PI };
  strncpy(request.ifr_name, name, IFNAMSIZ - 1);
  int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
  if (fd < 0 || ioctl(fd, TUNSETIFF, &request) < 0) perror(name), exit(1);
  return fd;
}

static void set(const char *word) {
  for (size_t i = 0; i < sizeof SETTINGS / sizeof *SETTINGS; i++) {
    size_t length = strlen(SETTINGS[i].name);
    if (strncmp(word, SETTINGS[i].name, length) != 0 || word[length] != '=') continue;
    char *end;
    *SETTINGS[i].value = strtod(word + length + 1, &end);
    if (*end == 0 && *SETTINGS[i].value >= 0) return;
  }
  fprintf(stderr, "line: %s is not a known name with a number\n", word), exit(2);
}

int main(int count, char **words) {
  if (count < 3) return fputs("usage: line TAP_A TAP_B NAME=VALUE...\n", stderr), 2;
  for (int i = 3; i < count; i++) set(words[i]);
  if (bufferMs == 0) bufferMs = roundTripMs > 20 ? roundTripMs : 20;
  srand48(seed > 0 ? (long)seed : getpid());
  // The line ends with its standard input, so that it never outlives the test.
  struct pollfd ends[3] = { { tap(words[1]), POLLIN, 0 }, { tap(words[2]), POLLIN, 0 }, { 0, POLLIN, 0 } };
  struct way ways[2] = { 0 };
  puts("ready"), fflush(stdout);
  while (!((ends[0].revents | ends[1].revents) & POLLERR) && !ends[2].revents) {
    double t = now(), wake = t + 1;
    for (int i = 0; i < 2; i++) wake = carry(&ways[i], ends[i].fd, ends[1 - i].fd, t, wake);
    double wait = wake - t > SHORTEST_SLEEP ? wake - t : SHORTEST_SLEEP;
    ppoll(ends, 3, &(struct timespec){ (time_t)wait, (wait - (time_t)wait) * 1e9 }, NULL);
  }
}
