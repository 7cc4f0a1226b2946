import os
import sys

from tools.experiments import Experiments, run_experiments

from . import __doc__ as description

BENCHMARKS: Experiments = {
    "delivery": ("delivery", "delivery"),
    "chains": ("chains", "chains"),
    "real-time": ("real_time", "real_time"),
    "agreement": ("agreement", "agreement"),
    "client": ("client", "client"),
    "arrays": ("arrays", "arrays"),
    "kernels": ("kernels", "kernels"),
    "cpu": ("cpu", "cpu"),
    "camera-cpu": ("camera_cpu", "camera_cpu"),
    "system-calls": ("system_calls", "system_calls"),
    "camera-overload": ("camera_overload", "camera_overload"),
    "clients": ("crowd", "crowd"),
    "memory": ("memory", "memory"),
    "default-policy": ("default_policy", "default_policy"),
    "budget": ("budget", "budget"),
    "uneven": ("uneven", "uneven"),
    "choosing": ("choosing", "choosing"),
    "latest": ("latest", "latest"),
    "pools": ("pools", "pools"),
    "replay": ("replay", "replay"),
    "taylor": ("taylor", "taylor"),
    "decoders": ("decoders", "decoders"),
    "raw": ("raw_stream", "raw_stream"),
    "record": ("record", "record"),
    "trace": ("trace", "trace"),
    "view": ("view", "view"),
    "windows": ("windows", "windows"),
    "ros": ("ros", "ros"),
    "ros-source": ("ros_source", "ros_source"),
    "zenoh": ("second_machine", "second_machine"),
}

if __name__ == "__main__":
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("the benchmarks need two cores")
    run_experiments("benchmark", description, BENCHMARKS, "performance.md")
