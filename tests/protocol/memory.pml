/* A weak memory for two threads, in which each location has one writer.
 *
 * What a thread does to memory goes into its own log. The other thread is bound to know an entry
 * only once a barrier has made it so. Until then a load may give any value in the log, or the one
 * from before it, as long as no location goes back in time. So stores appear out of order, loads
 * are served early, and a store is overtaken by a later load. No dependency orders anything.
 *
 * Plain accesses are logged too. One that meets a conflicting entry in the other log is a data race,
 * which is how a plain read that a later store overtakes shows.
 */
#define DAEMON 0
#define CLIENT 1
#define OTHER (1 - me)

#define LOG_SIZE 40
#define GONE 255 /* in `known`: a later value has been read */
#define ALL 255

mtype = { relaxed, releasing, fencing, reading, writing };

typedef Log { byte length; mtype kind[LOG_SIZE]; byte place[LOG_SIZE]; byte value[LOG_SIZE] };
Log logs[2];
byte known[LOCATIONS];
byte plain[CELLS];

hidden int weakened; /* the line of the one barrier that is taken out, or 0 */
hidden int at, kept, bound, only;
byte choice;

#define theirs logs[OTHER]
#define mine logs[me]
#define is_store(entry) (theirs.kind[entry] == relaxed || theirs.kind[entry] == releasing)
#define stores_to(entry, location) (is_store(entry) && theirs.place[entry] == location)

inline append(new_kind, new_place, new_value) {
    mine.kind[mine.length] = new_kind;
    mine.place[mine.length] = new_place;
    mine.value[mine.length] = new_value;
    mine.length++
}

/* The other log's entries before `bound` leave it: all of them, or only the stores to `only`. */
inline learn() {
    kept = 0;
    for (at : 0 .. theirs.length - 1) {
        if
        :: at < bound && only == ALL ->
            if :: is_store(at) -> known[theirs.place[at]] = theirs.value[at] :: else fi
        :: at < bound && only != ALL && stores_to(at, only)
        :: else ->
            theirs.kind[kept] = theirs.kind[at];
            theirs.place[kept] = theirs.place[at];
            theirs.value[kept] = theirs.value[at];
            kept++
        fi
    }
    for (at : kept .. theirs.length - 1) {
        theirs.kind[at] = 0; theirs.place[at] = 0; theirs.value[at] = 0
    }
    theirs.length = kept
}

inline store(location, stored, is_release) {
    d_step {
        if
        :: watched(location) -> append((is_release -> releasing : relaxed), location, stored)
        :: else
        fi
    }
}

inline load(location, result, is_acquire) {
    atomic {
        d_step {
            choice = (known[location] != GONE);
            for (at : 0 .. theirs.length - 1) { choice = choice + stores_to(at, location) }
            skip
        }
        do :: choice > 1 -> choice-- :: break od; /* any of those values, counted from the oldest */
        skip;
        d_step {
            result = known[location];
            choice = choice - (known[location] != GONE);
            bound = 0;
            do
            :: choice > 0 -> choice = choice - stores_to(bound, location); bound++
            :: else -> break
            od;
            if
            :: bound > 0 ->
                result = theirs.value[bound - 1];
                only = (is_acquire && theirs.kind[bound - 1] == releasing -> ALL : location);
                if :: only != ALL -> bound--; known[location] = GONE :: else fi;
                learn()
            :: else
            fi
        }
    }
}

/* Of two fences, the later one knows all that came before the earlier. */
inline fence(is_there) {
    d_step {
        if
        :: is_there ->
            bound = 0;
            for (at : 0 .. theirs.length - 1) {
                if :: theirs.kind[at] == fencing -> bound = at + 1 :: else fi
            }
            only = ALL;
            learn();
            append(fencing, 0, 0)
        :: else
        fi
    }
}

inline touch(how, cell) {
    if
    :: aspect == RING ->
        for (at : 0 .. theirs.length - 1) {
            check(no_data_race, theirs.place[at] != cell ||
                  !(theirs.kind[at] == writing || (theirs.kind[at] == reading && how == writing)))
        }
        append(how, cell, 0)
    :: else
    fi
}

inline plain_write(cell, written) { d_step { touch(writing, cell); plain[cell] = written } }
inline plain_read(cell, result) { d_step { touch(reading, cell); result = plain[cell] } }

#define ASAP_LOAD(location, result) load(location, result, false)
#define ASAP_STORE(location, stored) store(location, stored, false)
#define ASAP_ACQUIRE(location, result) load(location, result, (weakened != __LINE__))
#define ASAP_RELEASE(location, stored) store(location, stored, (weakened != __LINE__))
#define ASAP_FENCE() fence((weakened != __LINE__))
