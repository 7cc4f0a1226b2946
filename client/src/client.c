/* A client's life, and the path that every package takes. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include <asap/mapping.h>
#include <asap/output.h>

#include "control.h"
#include "waiting.h"

#define SAME_FIELD(name) (offsetof(asap_client_event, name) == offsetof(asap_event, name))
static_assert(sizeof(asap_client_event) == sizeof(asap_event) && SAME_FIELD(t) && SAME_FIELD(x) &&
                  SAME_FIELD(y) && SAME_FIELD(p),
              "events are lent as they lie in the ring");

#define TIME_TO_ANSWER 5.0

struct asap_client_output {
    asap_output output;
    asap_client *client; /* NULL once that has ended */
    asap_client_output *next;
};

struct asap_client {
    asap_mapping mapping;
    asap_reader reader;
    pid_t owner; /* once connected; a forked child shares the socket, and must not speak on it */
    uint64_t sequence;
    uint32_t notices;
    bool hung_up;
    asap_client_status end; /* set once the daemon has gone and the ring is empty */
    char dismissal[1024];   /* why the daemon has ended this client alone */

    bool unreported; /* of the current package */
    uint64_t size;
    int64_t started, latency;

    void (*on_warning)(const char *warning, void *context);
    void *context;
    asap_client_output *outputs;
    bool has_source;
    asap_control control;
};

static asap_client_status map_ring(asap_client *client) {
    asap_control *control = &client->control;
    int ring = control->descriptors[ASAP_RING_FD], slot = control->descriptors[ASAP_SLOT_FD];
    asap_ring shape;
    if (pread(ring, &shape, sizeof shape, 0) != sizeof shape ||
        shape.version != ASAP_LAYOUT_VERSION)
        return asap_fail(ASAP_CLIENT_REFUSED, "the daemon at %s sent no ring of layout version %d",
                         control->path, ASAP_LAYOUT_VERSION);
    if (!asap_map(&client->mapping, ring, slot, &shape, false))
        return asap_fail(ASAP_CLIENT_SYSTEM, "cannot map the ring: %s", strerror(errno));
    client->reader = (asap_reader){.ring = client->mapping.ring, .slot = client->mapping.slot};
    client->owner = getpid();
    return ASAP_CLIENT_OK;
}

static asap_client_status check_timeout(double timeout) {
    if (timeout >= 0) return ASAP_CLIENT_OK;
    return asap_fail(ASAP_CLIENT_INVALID, "timeout must be 0 or more seconds, or INFINITY, not %g",
                     timeout);
}

static asap_client_status check_filters(const char *filters) {
    for (size_t i = 0; filters && filters[i]; i++)
        if (i == ASAP_LONGEST_FILTERS || filters[i] & 0x80)
            return asap_fail(ASAP_CLIENT_INVALID, "filters must be at most %d ASCII characters",
                             ASAP_LONGEST_FILTERS);
    return ASAP_CLIENT_OK;
}

/* Cut short, two names could become one. */
static asap_client_status check_pool(const char *name) {
    size_t characters = 0;
    for (size_t i = 0; name && name[i]; i++) characters += (name[i] & 0xc0) != 0x80;
    if (!name || (characters && characters <= 200)) return ASAP_CLIENT_OK;
    return asap_fail(ASAP_CLIENT_INVALID, "a pool's name has 1 to 200 characters, not %zu", characters);
}

static void warn_of_milliseconds(const asap_client_policy *policy, const asap_client_options *options) {
    double seconds = policy->latency >= 1 ? policy->latency : policy->period > 1 ? policy->period : 0;
    if (policy->max_wait > 1 && !isinf(policy->max_wait)) seconds = policy->max_wait;
    if (!seconds || !options->on_warning) return;
    char warning[160];
    snprintf(warning, sizeof warning, "the policy %s was given %g seconds: for %g ms, write %g",
             policy->kind, seconds, seconds, seconds / 1000);
    options->on_warning(warning, options->context);
}

asap_client_status asap_client_connect(asap_client **connected, asap_client_policy policy,
                                       const asap_client_options *options) {
    asap_client_options defaults = asap_client_default_options();
    if (!options) options = &defaults;
    const char *camera = options->camera ? options->camera : defaults.camera;
    const char *name = options->name;
    if (!name || !*name) name = program_invocation_short_name;
    *connected = NULL;

    asap_request hello;
    asap_addresses addresses;
    asap_client_status status;
    if (!(options->max_delay > 0))
        return asap_fail(ASAP_CLIENT_INVALID, "max_delay must be above 0, or INFINITY, not %g",
                         options->max_delay);
    if ((status = check_filters(options->filters))) return status;
    if ((status = check_pool(options->pool))) return status;
    if (!asap_encode_hello(&hello, &policy, name, options))
        return asap_fail(ASAP_CLIENT_INVALID,
                         "the policy must come from a function such as asap_client_asap()");
    if ((status = check_timeout(options->timeout)) ||
        (status = asap_find_addresses(&addresses, camera, options->socket)))
        return status;

    asap_client *client = calloc(1, sizeof *client);
    if (!client) return asap_fail(ASAP_CLIENT_SYSTEM, "no memory for a client");
    client->on_warning = options->on_warning;
    client->context = options->context;
    client->has_source = options->source;
    client->control.socket = -1;
    status = asap_join_daemon(&client->control, &addresses, &hello, options->source, options->timeout);
    if (!status) status = map_ring(client);
    if (status) asap_client_close(client);
    else *connected = client, warn_of_milliseconds(&policy, options);
    return status;
}

static void end_output(asap_client_output *output) {
    asap_client *client = output->client;
    if (!client) return;
    asap_client_output **link = &client->outputs;
    while (*link != output) link = &(*link)->next;
    *link = output->next, output->client = NULL;
    if (client->owner != getpid()) asap_output_detach(&output->output);
    asap_output_close(&output->output, &client->reader);
}

static void end_outputs(asap_client *client) {
    while (client->outputs) end_output(client->outputs);
}

void asap_client_close_output(asap_client_output *output) {
    if (output) end_output(output);
    free(output);
}

static void send_all(asap_output *output, asap_cells events) {
    while (!asap_output_send(output, &events))
        if (!asap_output_wait(output->lifeline)) asap_output_detach(output);
}

static void finish_outputs(asap_client *client) {
    for (asap_client_output *each = client->outputs; each; each = each->next)
        if (asap_output_finish(&each->output, &client->reader)) send_all(&each->output, (asap_cells){0});
}

asap_client_status asap_client_write(asap_client_output *output, const asap_client_event *events, size_t size) {
    if (!output->client) return asap_fail(ASAP_CLIENT_INVALID, "the output's stream has ended");
    asap_cells cells = {(const asap_event *)events, size};
    char why[200];
    if (!asap_output_check(&output->output, ASAP_LOAD(output->client->reader.ring->resolution), cells, why, sizeof why))
        return asap_fail(ASAP_CLIENT_INVALID, "%s", why);
    if (size) send_all(&output->output, cells);
    return ASAP_CLIENT_OK;
}

void asap_client_close(asap_client *client) {
    static const char goodbye[] = "\x0e\0\0\0\x81\xa4type\xa7goodbye"; /* {"type": "goodbye"} */
    if (!client) return;
    end_outputs(client);
    if (client->owner == getpid())
        send(client->control.socket, goodbye, sizeof goodbye - 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    asap_unmap(&client->mapping);
    asap_close_control(&client->control);
    free(client);
}

static double seconds_between(int64_t earlier, int64_t later) {
    return later > earlier ? (double)(later - earlier) / 1e9 : 0;
}

static void feed_back(asap_client *client, double seconds) {
    asap_report(&client->reader, client->size, client->started, seconds, client->latency);
    client->unreported = false;
}

static void finish_package(asap_client *client, int64_t now) {
    if (client->unreported) feed_back(client, seconds_between(client->started, now));
    client->size = 0;
    asap_release(&client->reader);
}

static void hand_over(asap_client *client, const asap_package *taken, int64_t now,
                      asap_client_package *package) {
    for (asap_client_output *each = client->outputs; each; each = each->next)
        asap_output_begin(&each->output, &client->reader, taken);
    double building_time = ((double)taken->last_time - (double)taken->first_time) / 1e6;
    *package = (asap_client_package){
        .events = (const asap_client_event *)asap_events_at(client->reader.ring, taken->start),
        .size = taken->size,
        .sequence = client->sequence++,
        .dropped = taken->dropped,
        .gamma = taken->gamma,
        .building_time = building_time > 0 ? building_time : 0,
        .delivery_time = seconds_between(taken->sent, now),
        .latency = seconds_between(taken->born, now),
        .after_gap = (taken->flags & ASAP_AFTER_GAP) != 0,
        .is_marked = (taken->flags & ASAP_MARKED) != 0,
        .chosen = client->reader.span.chosen,
        .start_time = client->reader.span.start,
        .end_time = client->reader.span.end,
        .threshold_step = taken->flags >> ASAP_STEP_SHIFT,
    };
    client->size = taken->size;
    client->unreported = taken->size != 0;
    client->started = now;
    client->latency = now - taken->born;
}

static void hear(asap_client *client, const asap_reply *notice) {
    if (*notice->dismissal) strcpy(client->dismissal, notice->dismissal);
    else if (*notice->warning && client->on_warning) client->on_warning(notice->warning, client->context);
}

static void read_notices(asap_client *client) {
    asap_reply notice;
    while (asap_read_reply(&client->control, &notice, 0) == ASAP_CLIENT_OK) hear(client, &notice);
}

/* If the daemon has gone, the output only checks what is written, and receiving tells why. */
static asap_client_status open_output(asap_client *client, asap_output *output, const asap_request *request) {
    asap_control *control = &client->control;
    asap_reply reply;
    asap_client_status status;
    int64_t deadline = deadline_after(read_clock(), TIME_TO_ANSWER);
    send(control->socket, request->bytes, request->size, MSG_NOSIGNAL);
    while (!(status = asap_read_reply(control, &reply, deadline)) && !strcmp(reply.type, "notice")) hear(client, &reply);
    if (status == ASAP_CLIENT_TIMEOUT)
        return asap_fail(ASAP_CLIENT_NO_DAEMON, "the daemon at %s does not answer", control->path);
    if (status) return status == ASAP_CLIENT_DAEMON_LOST ? ASAP_CLIENT_OK : status;
    if (control->descriptor_count != ASAP_DESCRIPTORS + ASAP_OUTPUT_FDS)
        return asap_fail(ASAP_CLIENT_REFUSED, "the daemon at %s refused: %s", control->path, reply.reason);
    control->descriptor_count = ASAP_DESCRIPTORS;
    if (asap_output_attach(output, &client->reader, control->descriptors + ASAP_DESCRIPTORS)) return ASAP_CLIENT_OK;
    return asap_fail(ASAP_CLIENT_SYSTEM, "cannot map the output: %s", strerror(errno));
}

asap_client_status asap_client_publish(asap_client *client, asap_client_output **published, const char *name,
                                       asap_client_resolution resolution) {
    asap_client_output *output = malloc(sizeof *output);
    *published = NULL;
    if (!output) return asap_fail(ASAP_CLIENT_SYSTEM, "no memory for an output");
    *output = (asap_client_output){asap_new_output(resolution.width, resolution.height), client, client->outputs};
    asap_request request;
    asap_encode_publish(&request, name, resolution);
    asap_client_status status = open_output(client, &output->output, &request);
    if (status) free(output);
    else *published = client->outputs = output;
    return status;
}

/* Returns whether to wait now. Emptying the doorbell here keeps it off the way to a package. */
static bool arm_doorbell(asap_client *client) {
    int doorbell = asap_client_fileno(client);
    char rings[64];
    ssize_t count;
    while ((count = recv(doorbell, rings, sizeof rings, MSG_DONTWAIT)) == sizeof rings) continue;
    client->hung_up = count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR);
    if (client->hung_up || !asap_arm(&client->reader)) return false;
    if (client->reader.ring->wakes_daemon) send(doorbell, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
    return true;
}

static asap_client_status explain_hang_up(asap_client *client) {
    if (*client->dismissal)
        return asap_fail(ASAP_CLIENT_REFUSED, "the daemon at %s ended this stream: %s",
                         client->control.path, client->dismissal);
    uint32_t state = ASAP_ACQUIRE(client->reader.ring->state);
    if (state == ASAP_ENDED) return asap_fail(ASAP_CLIENT_ENDED, "the recording has ended");
    return asap_fail(ASAP_CLIENT_DAEMON_LOST, "%sthe daemon at %s %s",
                     client->has_source ? "its publisher has gone, or " : "", client->control.path,
                     state == ASAP_STOPPED ? "was stopped" : "died or hung up");
}

asap_client_status asap_client_receive(asap_client *client, asap_client_package *package,
                                       double timeout) {
    if (check_timeout(timeout)) return ASAP_CLIENT_INVALID;
    int64_t now = read_clock(), deadline = deadline_after(now, timeout);
    finish_package(client, now);
    finish_outputs(client);
    *package = (asap_client_package){0};
    for (;; now = read_clock()) {
        uint32_t notices = ASAP_LOAD(client->reader.ring->notices);
        asap_package taken;
        if (client->notices != notices) {
            client->notices = notices;
            read_notices(client);
        } else if (asap_take(&client->reader, now, &taken)) {
            hand_over(client, &taken, now, package);
            return ASAP_CLIENT_OK;
        } else if (client->hung_up) {
            end_outputs(client);
            return client->end = explain_hang_up(client);
        } else if (arm_doorbell(client)) {
            finish_outputs(client); /* with the packages that it has just skipped */
            if (now >= deadline) return ASAP_CLIENT_TIMEOUT;
            if (wait_for(asap_client_fileno(client), deadline)) return ASAP_CLIENT_SYSTEM;
        }
    }
}

asap_client_status asap_client_report(asap_client *client, double seconds) {
    if (!(seconds >= 0) || isinf(seconds))
        return asap_fail(ASAP_CLIENT_INVALID,
                         "a reported time must be finite and 0 or more seconds, not %g", seconds);
    if (client->size) feed_back(client, seconds);
    return ASAP_CLIENT_OK;
}

int asap_client_fileno(const asap_client *client) {
    return client->control.descriptors[ASAP_DOORBELL_FD];
}

asap_client_counts asap_client_get_counts(const asap_client *client) {
    asap_counts counts = asap_read_counts(&client->reader);
    if (client->end) /* what was in flight will never come */
        counts.dropped = counts.source - counts.filtered - counts.thinned - counts.delivered - counts.shared;
    return (asap_client_counts){counts.source, counts.filtered, counts.thinned, counts.dropped,
                                counts.delivered, counts.shared};
}

asap_client_status asap_client_host_time(const asap_client *client, int64_t t, double *seconds) {
    asap_clock clock = asap_read_clock(&client->reader);
    *seconds = clock.host_time + ((double)t - (double)clock.source_time) * clock.pace;
    if (client->reader.ring->spans_offset) return ASAP_CLIENT_OK;
    *seconds = NAN;
    return asap_fail(ASAP_CLIENT_REFUSED, "this daemon lacks ['host_time']: upgrade it");
}

asap_client_resolution asap_client_get_resolution(const asap_client *client) {
    uint32_t both = ASAP_LOAD(client->reader.ring->resolution);
    return (asap_client_resolution){(int)(both >> 16), (int)(both & 0xFFFF)};
}
