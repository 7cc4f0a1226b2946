/* This client's requests. */
#include <stdio.h>
#include <string.h>

#include <asap/layout.h>

#include "wire.h"

#define LONGEST_TEXT 200 /* characters */

enum { FIXMAP = 0x80, FIXARRAY = 0x90, NIL = 0xc0, FALSE = 0xc2, FLOAT64 = 0xcb, INT64 = 0xd3, STR16 = 0xda };

static void put(asap_request *request, uint8_t tag, uint64_t value, int width) {
    request->bytes[request->size++] = tag;
    while (width--) request->bytes[request->size++] = (uint8_t)(value >> 8 * width);
}

static void put_bytes(asap_request *request, const char *text, size_t length) {
    put(request, STR16, length, 2);
    memcpy(request->bytes + request->size, text, length);
    request->size += length;
}

/* The bytes in the UTF-8 character that starts here, or 0 if it is not one. */
static int character_size(const uint8_t *text) {
    if (*text < 0x80) return 1;
    if (*text < 0xc2 || *text > 0xf4) return 0;
    int size = *text < 0xe0 ? 2 : *text < 0xf0 ? 3 : 4;
    uint32_t code = *text & (0x7f >> size);
    for (int i = 1; i < size; i++) {
        if ((text[i] & 0xc0) != 0x80) return 0;
        code = code << 6 | (text[i] & 0x3f);
    }
    bool is_overlong = code < (size == 4 ? 0x10000u : size == 3 ? 0x800u : 0x80u);
    return is_overlong || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff) ? 0 : size;
}

/* A program's name may hold bytes that are not UTF-8, and the daemon would refuse those. */
static void put_text(asap_request *request, const char *text) {
    char clean[4 * LONGEST_TEXT + 1];
    size_t length = 0;
    for (int count = 0; *text && count < LONGEST_TEXT; count++) {
        int size = character_size((const uint8_t *)text);
        memcpy(clean + length, text, size);
        length += size ? size : snprintf(clean + length, 5, "\\x%02x", (uint8_t)*text);
        text += size ? size : 1;
    }
    put_bytes(request, clean, length);
}

static void text_field(asap_request *request, const char *key, const char *value) {
    put_text(request, key);
    put_text(request, value ? value : "");
}

static void whole_field(asap_request *request, const char *key, int64_t value) {
    put_text(request, key);
    put(request, INT64, (uint64_t)value, 8);
}

static void real_field(asap_request *request, const char *key, double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    put_text(request, key);
    put(request, FLOAT64, bits, 8);
}

static void flag_field(asap_request *request, const char *key, bool value) {
    put_text(request, key);
    put(request, FALSE + value, 0, 0);
}

static void limit_field(asap_request *request, const char *key, double seconds) {
    if (seconds == INFINITY) {
        put_text(request, key);
        put(request, NIL, 0, 0);
    } else {
        real_field(request, key, seconds);
    }
}

static bool put_policy(asap_request *request, const asap_client_policy *policy) {
    const char *kind = policy->kind ? policy->kind : "";
    bool is_asap = !strcmp(kind, "asap");
    bool is_budget = !strcmp(kind, "budget"), is_fixed_time = !strcmp(kind, "fixed_time");
    put(request, FIXMAP | (is_asap ? 10 : is_budget ? 4 : is_fixed_time ? 3 : 2), 0, 0);
    text_field(request, "kind", kind);
    if (is_asap) {
        real_field(request, "kappa", policy->kappa);
        whole_field(request, "size_min", policy->size_min);
        whole_field(request, "size_max", policy->size_max);
        real_field(request, "time_min", policy->time_min);
        real_field(request, "time_max", policy->time_max);
        real_field(request, "gamma_min", policy->gamma_min);
        real_field(request, "gamma_max", policy->gamma_max);
        text_field(request, "phi", policy->phi);
        limit_field(request, "max_wait", policy->max_wait);
    } else if (is_budget) {
        real_field(request, "latency", policy->latency);
        flag_field(request, "mark", policy->mark);
        text_field(request, "choose", policy->choose ? policy->choose : "random");
    } else if (!strcmp(kind, "fixed_size")) {
        whole_field(request, "events", policy->events);
    } else if (is_fixed_time) {
        real_field(request, "period", policy->period);
        flag_field(request, "aligned", policy->aligned);
    } else if (!strcmp(kind, "latest")) {
        real_field(request, "period", policy->period);
    } else {
        return false;
    }
    return true;
}

/* A daemon ignores a field that it does not know, so each of these is asked for by name. */
static void put_features(asap_request *request, const asap_client_policy *policy,
                         const asap_client_options *options) {
    const char *names[8];
    uint8_t count = 0;
    if (options->filters && *options->filters) names[count++] = "filters";
    if (!strcmp(policy->kind, "latest")) names[count++] = "latest";
    if (options->source) names[count++] = "source";
    if (options->pool) names[count++] = "pool";
    if (policy->aligned) names[count++] = "aligned";
    if (policy->mark) names[count++] = "mark";
    if (policy->choose && !strcmp(policy->choose, "structure")) names[count++] = "structure";
    put(request, FIXARRAY | count, 0, 0);
    for (int i = 0; i < count; i++) put_text(request, names[i]);
}

static void put_length(asap_request *request) {
    for (int i = 0; i < ASAP_LENGTH_BYTES; i++)
        request->bytes[i] = (uint8_t)((request->size - ASAP_LENGTH_BYTES) >> 8 * i);
}

void asap_encode_publish(asap_request *request, const char *name, asap_client_resolution resolution) {
    bool has_resolution = resolution.width || resolution.height;
    request->size = ASAP_LENGTH_BYTES;
    put(request, FIXMAP | (2 + has_resolution), 0, 0);
    text_field(request, "type", "publish");
    text_field(request, "name", name);
    if (has_resolution) {
        put_text(request, "resolution");
        put(request, FIXARRAY | 2, 0, 0);
        put(request, INT64, (uint64_t)resolution.width, 8);
        put(request, INT64, (uint64_t)resolution.height, 8);
    }
    put_length(request);
}

bool asap_encode_hello(asap_request *hello, const asap_client_policy *policy, const char *name,
                       const asap_client_options *options) {
    hello->size = ASAP_LENGTH_BYTES;
    put(hello, FIXMAP | (8 + !!options->pool + !!options->source), 0, 0);
    text_field(hello, "type", "hello");
    whole_field(hello, "layout", ASAP_LAYOUT_VERSION);
    text_field(hello, "name", name);
    limit_field(hello, "max_delay", options->max_delay);
    if (options->pool) text_field(hello, "pool", options->pool);
    if (options->source) text_field(hello, "source", options->source);
    put_text(hello, "filters");
    const char *filters = options->filters ? options->filters : "";
    put_bytes(hello, filters, strlen(filters));
    flag_field(hello, "says_goodbye", true);
    put_text(hello, "policy");
    if (!put_policy(hello, policy)) return false;
    put_text(hello, "features");
    put_features(hello, policy, options);
    put_length(hello);
    return true;
}
