/* Receives an event camera's output from asapd, through shared memory.
 *
 * Durations are in seconds, and INFINITY means no limit. One thread at a time may use a client.
 * Structs may gain fields at their end, so get policies and options from the functions here.
 */
#ifndef ASAP_CLIENT_H
#define ASAP_CLIENT_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct asap_client asap_client;
typedef struct asap_client_output asap_client_output;

typedef enum {
    ASAP_CLIENT_OK,
    ASAP_CLIENT_TIMEOUT,     /* no package came in time */
    ASAP_CLIENT_ENDED,       /* the recording has ended */
    ASAP_CLIENT_NO_DAEMON,   /* none appeared in time, or it does not answer */
    ASAP_CLIENT_REFUSED,     /* by the daemon, which also checks the policy, or by its socket */
    ASAP_CLIENT_DAEMON_LOST, /* it was stopped, or died */
    ASAP_CLIENT_INVALID,     /* an argument is wrong */
    ASAP_CLIENT_SYSTEM,      /* this process ran out of memory or descriptors */
} asap_client_status;

/* Laid out as dv-processing's. The origin is at the top left. */
typedef struct {
    int64_t t; /* microseconds */
    int16_t x, y;
    int8_t p; /* 1 is ON, 0 is OFF */
} asap_client_event;

typedef struct {
    const asap_client_event *events; /* in the ring: valid until the next receive, or close */
    size_t size;
    uint64_t sequence;    /* the packages that this client was given before */
    uint64_t dropped;     /* the events lost since the last package */
    double gamma;         /* the share of events that was kept and chosen */
    double building_time; /* the source's time from first to last event */
    double delivery_time; /* from being sent to being handed over */
    double latency;       /* the age of the oldest event when handed over */
    bool after_gap;       /* the source was interrupted */
    bool is_marked;       /* asap_client_is_chosen reads it */
    size_t chosen;        /* how many events are chosen: all, unless the policy marks */
    /* It stands for start_time <= t < end_time. A daemon that lacks spans gives the events' own. */
    int64_t start_time, end_time;
    unsigned threshold_step; /* of camera.auto_threshold at its end; 0 at the user's values */
} asap_client_package;

/* Whether there is time to work on the event at this index. */
static inline bool asap_client_is_chosen(const asap_client_package *package, size_t index) {
    const char *after_p = (const char *)&package->events[index] + offsetof(asap_client_event, p) + 1;
    return !package->is_marked || *after_p;
}

/* Events since connecting. What `source` has beyond the others is still in flight. */
typedef struct {
    uint64_t source, filtered, thinned, dropped, delivered;
    uint64_t shared; /* with the other members of a pool */
} asap_client_counts;

typedef struct {
    int width, height;
} asap_client_resolution;

typedef struct {
    const char *kind; /* set by the functions below */
    double kappa;     /* from here to max_wait: asap */
    int64_t size_min, size_max;
    double time_min, time_max, gamma_min, gamma_max;
    const char *phi;
    double max_wait;
    double latency; /* budget */
    int64_t events; /* fixed_size */
    double period;  /* fixed_time and latest */
    bool aligned;   /* fixed_time */
    bool mark;      /* budget */
    const char *choose; /* budget: "random" or "structure" */
} asap_client_policy;

asap_client_policy asap_client_asap(void);
asap_client_policy asap_client_budget(double latency);
asap_client_policy asap_client_fixed_size(int64_t events);
asap_client_policy asap_client_fixed_time(double period);
asap_client_policy asap_client_latest(double period);

/* The strings are read only while connecting. */
typedef struct {
    const char *camera; /* the name that the daemon was started with */
    const char *socket; /* in place of `camera` and of ASAP_SOCKET */
    const char *name;   /* for `asapd status`; NULL gives the program's name */
    double max_delay;   /* a package that has waited this long is dropped if newer events exist */
    double timeout;     /* how long to wait for the daemon to appear */
    /* Called while connecting or receiving. It must return, and must not receive or close.
     * The default writes a line to stderr, and NULL ignores warnings. */
    void (*on_warning)(const char *warning, void *context);
    void *context;
    const char *pool; /* clients of one user that give the same name share one stream */
    /* This client's own, as `asapd set` takes them: "background=0.002 downsample=2". Or NULL. */
    const char *filters;
    const char *source;  /* a stream that another client publishes, in place of the camera's */
} asap_client_options;

asap_client_options asap_client_default_options(void);

/* `options` may be NULL. On failure, `*client` is NULL. */
asap_client_status asap_client_connect(asap_client **client, asap_client_policy policy,
                                       const asap_client_options *options);

/* Feeds back the time since the last package was taken, then waits for the next.
 * A signal does not end the wait. */
asap_client_status asap_client_receive(asap_client *client, asap_client_package *package,
                                       double timeout);

/* Feeds this back in place of the measured time of the current package. */
asap_client_status asap_client_report(asap_client *client, double seconds);

/* Becomes readable when there is something new, once receiving has given ASAP_CLIENT_TIMEOUT.
 * Only poll it: the client reads and closes it. */
int asap_client_fileno(const asap_client *client);

asap_client_counts asap_client_get_counts(const asap_client *client);

/* When the source's clock read `t`, in seconds of CLOCK_MONOTONIC. NaN until the daemon knows.
 * A daemon that lacks this gives ASAP_CLIENT_REFUSED. */
asap_client_status asap_client_host_time(const asap_client *client, int64_t t, double *seconds);

/* 0 by 0 until the daemon has found a camera. */
asap_client_resolution asap_client_get_resolution(const asap_client *client);

/* Opens a stream of events that other clients get through `options.source`. With a resolution of
 * 0 by 0, it has this client's. On failure, `*output` is NULL. */
asap_client_status asap_client_publish(asap_client *client, asap_client_output **output, const char *name,
                                       asap_client_resolution resolution);

/* Copies the events. If their time goes back, or one lies outside the resolution, it copies none and
 * gives ASAP_CLIENT_INVALID. Use it from the thread that receives. */
asap_client_status asap_client_write(asap_client_output *output, const asap_client_event *events, size_t size);

/* Frees the name and the output, before or after its client is closed. `output` may be NULL. */
void asap_client_close_output(asap_client_output *output);

/* Ends what it publishes too. `client` may be NULL. */
void asap_client_close(asap_client *client);

/* One line on why this thread's last call gave neither ASAP_CLIENT_OK nor ASAP_CLIENT_TIMEOUT. */
const char *asap_client_error(void);

#ifdef __cplusplus
}
#endif

#endif
