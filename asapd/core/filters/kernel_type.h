/* A built-in filter with its state. */
#ifndef ASAPD_KERNEL_TYPE_H
#define ASAPD_KERNEL_TYPE_H

#include "binding.h"
#include "filters.h"

typedef struct {
    PyObject_HEAD
    filter_kernel *run;
    filter_state state;
    PyObject *table; /* owns the state's */
} Kernel;

#endif
