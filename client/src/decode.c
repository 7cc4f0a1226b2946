/* Picks a few texts out of a reply. It passes over any other msgpack, for a newer daemon's sake. */
#include <stdio.h>
#include <string.h>

#include "wire.h"

typedef struct {
    const uint8_t *next, *end;
} cursor;

typedef struct {
    enum { OTHER, TEXT, ARRAY, MAP } kind;
    uint64_t size; /* bytes, or the entries of an array or a map */
    const char *bytes;
} item;

/* The tags from 0xc0 on: how many bytes give the size, and how many more the item always has. */
static const struct {
    uint8_t kind, size_bytes, fixed_bytes;
} TAGS[32] = {
    {OTHER, 0, 0}, {OTHER, 0, 0}, {OTHER, 0, 0}, {OTHER, 0, 0}, /* nil, unused, false, true */
    {OTHER, 1, 0}, {OTHER, 2, 0}, {OTHER, 4, 0},                /* bin */
    {OTHER, 1, 1}, {OTHER, 2, 1}, {OTHER, 4, 1},                /* ext */
    {OTHER, 0, 4}, {OTHER, 0, 8},                               /* float */
    {OTHER, 0, 1}, {OTHER, 0, 2}, {OTHER, 0, 4}, {OTHER, 0, 8}, /* uint */
    {OTHER, 0, 1}, {OTHER, 0, 2}, {OTHER, 0, 4}, {OTHER, 0, 8}, /* int */
    {OTHER, 0, 2}, {OTHER, 0, 3}, {OTHER, 0, 5}, {OTHER, 0, 9}, {OTHER, 0, 17}, /* fixext */
    {TEXT, 1, 0},  {TEXT, 2, 0},  {TEXT, 4, 0},
    {ARRAY, 2, 0}, {ARRAY, 4, 0},
    {MAP, 2, 0},   {MAP, 4, 0},
};

/* Of an array or a map, this takes only the head. */
static bool take_item(cursor *at, item *found) {
    if (at->next == at->end) return false;
    uint8_t tag = *at->next++;
    *found = (item){OTHER, 0, NULL};
    if (tag >= 0x80 && tag < 0xc0) {
        found->kind = tag < 0x90 ? MAP : tag < 0xa0 ? ARRAY : TEXT;
        found->size = tag & (found->kind == TEXT ? 0x1f : 0x0f);
    } else if (tag >= 0xc0 && tag < 0xe0) {
        int size_bytes = TAGS[tag - 0xc0].size_bytes;
        if (at->end - at->next < size_bytes) return false;
        while (size_bytes--) found->size = found->size << 8 | *at->next++;
        found->size += TAGS[tag - 0xc0].fixed_bytes;
        found->kind = TAGS[tag - 0xc0].kind;
    }
    if (found->size > (uint64_t)(at->end - at->next)) return false; /* entries have bytes too */
    found->bytes = (const char *)at->next;
    if (found->kind == OTHER || found->kind == TEXT) at->next += found->size;
    return true;
}

static uint64_t items_inside(const item *outer) {
    return outer->kind == MAP ? 2 * outer->size : outer->kind == ARRAY ? outer->size : 0;
}

static bool take_value(cursor *at, item *found) {
    if (!take_item(at, found)) return false;
    item inner;
    for (uint64_t left = items_inside(found); left; left += items_inside(&inner) - 1)
        if (!take_item(at, &inner)) return false;
    return true;
}

static void keep(char *text, size_t room, const char *name, const item *key, const item *value) {
    if (key->size == strlen(name) && !memcmp(key->bytes, name, key->size))
        snprintf(text, room, "%.*s", (int)value->size, value->bytes);
}

bool asap_decode_reply(asap_reply *reply, const uint8_t *body, size_t size) {
    cursor at = {body, body + size};
    item map, key, value;
    memset(reply, 0, sizeof *reply);
    if (!take_item(&at, &map) || map.kind != MAP) return false;
    while (map.size--) {
        if (!take_value(&at, &key) || !take_value(&at, &value)) return false;
        if (key.kind != TEXT || value.kind != TEXT) continue;
        keep(reply->type, sizeof reply->type, "type", &key, &value);
        keep(reply->reason, sizeof reply->reason, "reason", &key, &value);
        keep(reply->warning, sizeof reply->warning, "warning", &key, &value);
        keep(reply->dismissal, sizeof reply->dismissal, "dismissal", &key, &value);
    }
    return at.next == at.end;
}
