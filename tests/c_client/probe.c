/* Connects as its NAME=VALUE arguments say, then makes one call for each line of stdin.
 * Each answer is a line of JSON. */
#include <asap/client.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *STATUSES[] = {"OK",      "TIMEOUT",     "ENDED",   "NO_DAEMON",
                                 "REFUSED", "DAEMON_LOST", "INVALID", "SYSTEM"};
static asap_client_policy policy;
static asap_client_options options;
static FILE *events_file;

static void hear(const char *warning, void *context) {
    fprintf(context, "heard: %s\n", warning);
}

static void on_signal(int number) {
    (void)number;
    if (write(STDERR_FILENO, "signal\n", 7) < 0) _exit(1);
}

#define IS(word) (!strcmp(name, word))
#define NUMBER(owner, field) if (IS(#field)) owner.field = atof(value)
#define TEXT(owner, field) if (IS(#field)) owner.field = value

static void set(const char *name, const char *value) {
    if (IS("budget")) policy = asap_client_budget(atof(value));
    if (IS("fixed_size")) policy = asap_client_fixed_size(atoll(value));
    if (IS("fixed_time")) policy = asap_client_fixed_time(atof(value));
    if (IS("latest")) policy = asap_client_latest(atof(value));
    if (IS("no_policy")) policy = (asap_client_policy){0};
    if (IS("save")) events_file = fopen(value, "wb");
    if (IS("on_warning")) options.on_warning = hear;
    NUMBER(policy, kappa);
    NUMBER(policy, size_min);
    NUMBER(policy, size_max);
    NUMBER(policy, time_min);
    NUMBER(policy, time_max);
    NUMBER(policy, gamma_min);
    NUMBER(policy, gamma_max);
    NUMBER(policy, max_wait);
    NUMBER(policy, aligned);
    NUMBER(policy, mark);
    TEXT(policy, choose);
    TEXT(policy, phi);
    NUMBER(options, max_delay);
    NUMBER(options, timeout);
    TEXT(options, camera);
    TEXT(options, socket);
    TEXT(options, name);
    TEXT(options, pool);
    TEXT(options, filters);
}

static void say_status(asap_client_status status) {
    const char *error = status > ASAP_CLIENT_TIMEOUT ? asap_client_error() : "";
    printf("{\"status\": \"%s\", \"error\": \"%s\"}\n", STATUSES[status], error);
}

static asap_client_status receive(asap_client *client, double timeout) {
    asap_client_package got;
    asap_client_status status = asap_client_receive(client, &got, timeout);
    if (status) return say_status(status), status;
    if (events_file) fwrite(got.events, sizeof *got.events, got.size, events_file);
    size_t marks = 0;
    for (size_t i = 0; i < got.size; i++) marks += asap_client_is_chosen(&got, i);
    printf("{\"status\": \"OK\", \"size\": %zu, \"sequence\": %" PRIu64 ", \"dropped\": %" PRIu64
           ", \"gamma\": %g, \"building_time\": %g, \"delivery_time\": %g, \"latency\": %g"
           ", \"after_gap\": %d, \"chosen\": %zu, \"marks\": %zu, \"start\": %" PRId64
           ", \"end\": %" PRId64 ", \"threshold_step\": %u}\n",
           got.size, got.sequence, got.dropped, got.gamma, got.building_time, got.delivery_time,
           got.latency, got.after_gap, got.chosen, marks, got.start_time, got.end_time,
           got.threshold_step);
    return status;
}

static void obey(asap_client *client, const char *name, double number) {
    if (IS("receive")) receive(client, number);
    if (IS("drain"))
        while (!receive(client, INFINITY)) usleep((useconds_t)(number * 1e6));
    if (IS("report")) say_status(asap_client_report(client, number));
    if (IS("poll")) {
        struct pollfd watched = {.fd = asap_client_fileno(client), .events = POLLIN};
        printf("%d\n", poll(&watched, 1, (int)(number * 1000)));
    }
    if (IS("host_time")) {
        double seconds;
        asap_client_status status = asap_client_host_time(client, (int64_t)number, &seconds);
        if (status) say_status(status);
        else printf("%.9f\n", seconds);
    }
    if (IS("resolution")) {
        asap_client_resolution resolution = asap_client_get_resolution(client);
        printf("[%d, %d]\n", resolution.width, resolution.height);
    }
    if (IS("shared")) printf("%" PRIu64 "\n", asap_client_get_counts(client).shared);
    if (IS("counts")) {
        asap_client_counts counts = asap_client_get_counts(client);
        printf("[%" PRIu64 ", %" PRIu64 ", %" PRIu64 ", %" PRIu64 ", %" PRIu64 "]\n", counts.source,
               counts.filtered, counts.thinned, counts.dropped, counts.delivered);
    }
}

int main(int count, char **arguments) {
    setvbuf(stdout, NULL, _IOLBF, 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal}, NULL);
    policy = asap_client_asap();
    options = asap_client_default_options();
    options.context = stderr;
    for (int i = 1; i < count; i++) {
        char *value = strchr(arguments[i], '=');
        *value++ = '\0';
        set(arguments[i], value);
    }

    asap_client *client;
    say_status(asap_client_connect(&client, policy, &options));
    char name[32];
    double number;
    while (client && scanf("%31s %lf", name, &number) == 2) obey(client, name, number);
    asap_client_close(client);
    return events_file && fclose(events_file);
}
