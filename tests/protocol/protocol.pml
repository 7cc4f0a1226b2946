/* reader.h and writer.h, for spin. test_model.py holds each inline here to the C function of the
 * same name: the same atomic accesses, in the same order, with the same barriers.
 *
 * A run watches the locations of one aspect. A location that is not watched orders nothing, which
 * can only add behaviours. An `atomic` block is loads and then stores: as a load may be stale
 * anyway, nothing that the other thread could do in the middle of one gives a new outcome.
 */
#define RING 0     /* no torn, overwritten or repeated package */
#define DOORBELL 1 /* no lost wake-up */
#define FEEDBACK 2 /* what the daemon learns of the client holds together */
#define COUNTS 3   /* the parts never exceed the source */
hidden byte aspect, turns;

#define published 0
#define released 1
#define sleep_ticket 2
#define taken 3
#define busy_size 4
#define busy_since 5
#define reports 6
#define duration 7
#define source 8
#define filtered 9
#define thinned 10
#define dropped 11
#define LOCATIONS 12
#define watched(location) (location == published || (aspect == RING && location == released) || \
    (aspect == DOORBELL && location == sleep_ticket) || \
    (aspect == FEEDBACK && location < source) || (aspect == COUNTS && location >= source))

#define PACKAGES 2
#define EVENTS 3
#define CELLS (PACKAGES + EVENTS)
#define package_at(position) ((position) % PACKAGES) /* holds the position where it ends */
#define event_at(position) (PACKAGES + (position) % EVENTS) /* holds its own position */
#define MOST 16

/* A name in an assertion tells the test which promise broke. */
hidden byte no_data_race, package_is_whole, no_lost_wake_up, sample_is_whole,
    free_means_reported, start_is_of_this_package, idle_means_not_working, parts_within_source;
#define check(promise, condition) assert(promise || (condition))

#include "memory.pml"

byte rings;    /* stands in for the doorbell in the other aspects */
byte doorbell; /* a socket, which is trusted to order nothing but its own bytes */

/* Only for stating the promises. */
byte package_end[MOST];   /* the event position after so many packages */
byte handed_by[MOST];     /* hand-overs, once so many packages are taken */
byte handed_at_arm[MOST]; /* and when each ticket was made */
byte packages;

inline writer_begin() {
    ASAP_ACQUIRE(released, seen_released); /* B */
    ASAP_ACQUIRE(taken, seen_taken); /* D */
    ASAP_ACQUIRE(busy_size, busy); /* F */
    ASAP_LOAD(busy_since, since);
    ASAP_ACQUIRE(reports, seen_reports); /* E */
    ASAP_LOAD(sleep_ticket, ticket)
}

inline check_feedback() {
    ASAP_LOAD(duration, sample);
    d_step {
        seen_taken = (seen_taken < seen_released -> seen_released : seen_taken);
        check(sample_is_whole, sample >= seen_reports);
        check(free_means_reported, busy || seen_reports >= handed_by[seen_taken]);
        check(start_is_of_this_package, since >= busy);
        check(idle_means_not_working, !ticket || handed_at_arm[ticket] >= handed_by[seen_taken]);
        seen_released = 0; seen_taken = 0; busy = 0; since = 0; seen_reports = 0;
        ticket = 0; sample = 0
    }
}

inline offer_one_event() {
    offered++;
    if
    :: aspect == COUNTS -> all_filtered++
    :: aspect == COUNTS -> all_thinned++
    :: aspect == COUNTS -> all_dropped++
    :: aspect != RING || head - package_end[seen_released] < EVENTS ->
        plain_write(event_at(head), head);
        head++
    :: else -> head = package_end[packages] /* no room: the unfinished package goes too */
    fi
}

inline cut_or_wait() {
    if
    :: head != package_end[packages] && (aspect != RING || packages - seen_released < PACKAGES) ->
        plain_write(package_at(packages), head);
        packages++;
        package_end[packages] = head
    :: aspect == RING || head == package_end[packages]
    fi
}

inline writer_publish_counts() {
    ASAP_STORE(source, offered);
    ASAP_RELEASE(filtered, all_filtered); /* G */
    ASAP_RELEASE(thinned, all_thinned); /* G */
    ASAP_RELEASE(dropped, all_dropped) /* G */
}

inline writer_publish() {
    atomic {
        writer_publish_counts();
        if :: shown == packages -> goto next_turn :: else -> shown = packages fi;
        ASAP_RELEASE(published, packages) /* A */
    }
    atomic { ASAP_FENCE(); rings = packages } /* C */
    atomic {
        ASAP_LOAD(sleep_ticket, ticket);
        if
        :: aspect == DOORBELL && ticket && ticket != rung_ticket -> rung_ticket = ticket; doorbell++
        :: else
        fi;
        ticket = 0
    }
}

proctype daemon() {
    byte me = DAEMON, head, shown, rung_ticket, offered, all_filtered, all_thinned, all_dropped;
    byte seen_released, seen_taken, busy, since, seen_reports, ticket, sample;
next_turn:
    atomic {
        if
        :: aspect == FEEDBACK && offered == turns -> writer_begin(); check_feedback()
        :: aspect == FEEDBACK && offered != turns /* an earlier look would only narrow the last */
        :: else -> writer_begin(); ticket = 0
        fi;
        if :: offered == turns -> goto done :: else fi;
        offer_one_event();
        cut_or_wait()
    }
    writer_publish();
    goto next_turn;
done:
    skip
}

inline asap_release() {
    ASAP_RELEASE(released, next) /* B */
}

inline read_package() {
    plain_read(package_at(next), word);
    check(package_is_whole, aspect != RING || word == package_end[next + 1]);
    word = 0
}

inline asap_take() {
    ASAP_ACQUIRE(published, ready); /* A */
    if
    :: ready != next ->
        do
        :: next != ready && !found ->
            read_package();
            if
            :: asap_release(); found = true; position = package_end[next]; handed++
            :: aspect != DOORBELL /* it is stale */
            fi;
            next++;
            handed_by[next] = handed
        :: else -> break
        od;
        if
        :: found ->
            do
            :: next != ready -> read_package(); next++; handed_by[next] = handed /* it joins */
            :: break
            od;
            ASAP_STORE(sleep_ticket, 0);
            ASAP_STORE(busy_since, handed);
            ASAP_RELEASE(busy_size, handed) /* F */
        :: else -> asap_release()
        fi;
        ASAP_RELEASE(taken, next) /* D */
    :: else
    fi;
    ready = 0
}

inline read_events() {
    do
    :: position != package_end[next] ->
        plain_read(event_at(position), word);
        check(package_is_whole, aspect != RING || word == position);
        word = 0;
        position++
    :: else -> position = 0; break
    od
}

inline asap_report() {
    ASAP_STORE(duration, handed);
    ASAP_RELEASE(reports, handed); /* E */
    ASAP_RELEASE(busy_size, 0) /* F */
}

inline asap_has_package() {
    ASAP_LOAD(published, ready)
}

inline asap_arm() {
    atomic {
        if :: watched(sleep_ticket) -> tickets++; handed_at_arm[tickets] = handed :: else fi;
        ASAP_STORE(sleep_ticket, tickets)
    }
    ASAP_FENCE(); /* C */
    asap_has_package()
}

inline asap_read_counts() {
    ASAP_ACQUIRE(filtered, word); /* G */
    parts = package_end[next] + word;
    ASAP_ACQUIRE(thinned, word); /* G */
    parts = parts + word;
    ASAP_ACQUIRE(dropped, word); /* G */
    parts = parts + word;
    ASAP_LOAD(source, word)
}

inline sleep() {
    if
    :: aspect == DOORBELL && doorbell > 0
    :: aspect != DOORBELL && rings > next
    :: timeout -> check(no_lost_wake_up, packages == next); goto done
    fi
}

/* The loop of wait_for_package in _native.c, and its caller's. */
proctype client() {
    byte me = CLIENT, next, ready, handed, tickets, position, word, parts;
    bool found;
again:
    atomic {
        if
        :: aspect == COUNTS ->
            asap_read_counts();
            check(parts_within_source, parts <= word);
            goto done
        :: skip
        fi;
        asap_take();
        if
        :: found ->
            read_events();
            if :: aspect == FEEDBACK -> asap_release() /* it made a copy */ :: skip fi;
            asap_report();
            asap_release();
            found = false;
            goto again
        :: else
        fi
    }
    doorbell = 0;
    asap_arm();
    if :: ready == next -> sleep() :: else fi;
    goto again;
done:
    skip
}

init {
    atomic {
        c_code {
            aspect = atoi(getenv("ASPECT"));
            turns = atoi(getenv("TURNS"));
            weakened = atoi(getenv("WEAKENED"));
        };
        run daemon();
        run client()
    }
}
