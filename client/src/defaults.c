/* The policies and options, with the defaults that they have in Python. */
#include <stdio.h>

#include <asap/client.h>

asap_client_policy asap_client_asap(void) {
    return (asap_client_policy){.kind = "asap", .kappa = 5, .size_min = 1, .size_max = 1000,
                                .time_min = 1e-6, .time_max = 0.1, .gamma_min = 0.2, .gamma_max = 1,
                                .phi = "atan", .max_wait = 0.01};
}

asap_client_policy asap_client_budget(double latency) {
    return (asap_client_policy){.kind = "budget", .latency = latency, .choose = "random"};
}

asap_client_policy asap_client_fixed_size(int64_t events) {
    return (asap_client_policy){.kind = "fixed_size", .events = events};
}

asap_client_policy asap_client_fixed_time(double period) {
    return (asap_client_policy){.kind = "fixed_time", .period = period};
}

asap_client_policy asap_client_latest(double period) {
    return (asap_client_policy){.kind = "latest", .period = period};
}

static void print_warning(const char *warning, void *context) {
    (void)context;
    fprintf(stderr, "asapd warns: %s\n", warning);
}

asap_client_options asap_client_default_options(void) {
    return (asap_client_options){.camera = "default", .max_delay = 0.1, .timeout = 5,
                                 .on_warning = print_warning};
}
