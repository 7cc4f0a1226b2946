"""The bridges as nodes of other people's graphs: names, remappings and launch files."""

import shutil
import sys
import time

import pytest

from support.doc_blocks import ROOT
from support.processes import ASAPD

pytestmark = pytest.mark.timeout(600)  # the first test of ROS 2 may have to install it

CONTAINED = ["unshare", "--pid", "--fork", "--kill-child"]  # what a launch starts ends with it

_PUBLISHERS = {
    "ros1": """
import rosgraph
print(*dict(rosgraph.Master("/asker").getSystemState()[0])[sys.argv[1]])
""",
    "ros2": """
import rclpy, time
rclpy.init()
node = rclpy.create_node("asker")
publishers = node.get_publishers_info_by_topic
while not (found := publishers(sys.argv[1])) or "UNKNOWN" in found[0].node_name:
    time.sleep(0.01)
print(f"{found[0].node_namespace}/{found[0].node_name}")
""",
}

# No registry that the tests reach has ROS 2's launch. This reads the file with stand-ins for its
# five names, and starts each process with the command line that launch_ros documents.
_AS_ROS2_LAUNCH_WOULD = """
import runpy, subprocess, sys
from types import SimpleNamespace as Module
given = dict(argument.split(":=") for argument in sys.argv[2:])
def declare(name, default_value, description): given.setdefault(name, default_value)
def execute(cmd, output): return subprocess.Popen(cmd)
def node(executable, arguments, name, namespace, output):
    names = ["-r", f"__node:={name}", "-r", f"__ns:=/{namespace}"]
    return execute([executable, *arguments, "--ros-args", *names], output)
sys.modules["launch"] = Module(LaunchDescription=list)
sys.modules["launch.actions"] = Module(
    DeclareLaunchArgument=declare, ExecuteProcess=execute, OpaqueFunction=lambda function: function
)
sys.modules["launch_ros.actions"] = Module(Node=node)
*_, function = runpy.run_path(sys.argv[1])["generate_launch_description"]()
function(Module(launch_configurations=given))[0].wait()
"""


def publisher_of(ros, topic):
    return ros.node("-c", "import sys" + _PUBLISHERS[ros.version], topic).read_line()


def first_events(subscriber):
    while (message := subscriber.read())["topic"] != "events":
        pass
    return message


def test_a_bridge_takes_its_name_namespace_and_remappings(ros):
    remappings = ["__ns:=/robot", "events:=/dvs/events", "/robot/imu:=/gyro"]
    if ros.version == "ros1":
        arguments = ["__name:=eye", "--frame-id", "a", *remappings]
    else:
        rules = [word for rule in remappings for word in ("-r", rule)]
        arguments = [
            "--ros-args",
            "-r",
            "__node:=eye",
            "--",
            "--frame-id",
            "a",
            "--ros-args",
            *rules,
        ]
    bridge = ros.bridge(*arguments)
    bridge.wait_for_log("publishing under /robot,")
    ros.host.daemon("synthetic:rate=1000")
    subscriber = ros.subscriber(namespace="/robot", TOPIC_events="/dvs/events", TOPIC_imu="/gyro")
    assert first_events(subscriber)["frame"] == "a"
    assert publisher_of(ros, "/dvs/events") == "/robot/eye"


def test_a_ros1_remapping_holds_in_the_usual_namespace(ros1):
    ros1.bridge("events:=/dvs/events", "/asap/imu:=/gyro", "__name:=eye")
    ros1.subscriber(TOPIC_events="/dvs/events", TOPIC_imu="/gyro")
    assert publisher_of(ros1, "/asap/image_raw") == "/eye"


def test_a_bad_ros2_argument_is_named(ros2):
    bridge = ros2.start(*ASAPD, "bridge", "ros2", "--ros-args", "--colour")
    assert bridge.wait() == 1
    (line,) = bridge.log.splitlines()
    assert "--colour" in line


def test_the_launch_file_starts_a_daemon_and_its_bridge(ros, tmp_path):
    command = tmp_path / "asapd"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m asapd "$@"\n')
    command.chmod(0o755)
    if ros.version == "ros2":
        launch = [sys.executable, "-c", _AS_ROS2_LAUNCH_WOULD, ROOT / "ros/bridge.launch.py"]
    elif shutil.which("roslaunch"):
        launch = ["roslaunch", "asapd_ros", "bridge.launch"]
    else:
        pytest.skip("needs python3-roslaunch")
    given = {"asapd": command, "source": "synthetic:rate=1000", "namespace": "left", "name": "eye"}
    given["flags"] = "--frame-id a --policy 'FixedTime(0.02, aligned=True)'"
    started = time.time()
    launched = ros.start(
        *CONTAINED,
        *launch,
        *map(":=".join, zip(given, map(str, given.values()), strict=True)),
        ROS_PACKAGE_PATH=str(ROOT / "ros"),
    )
    launched.wait_for_log("publishing under /left,")
    message = first_events(ros.subscriber(namespace="/left"))
    assert message["frame"] == "a"
    assert started < message["t"] / 1e6 < message["heard"]
    assert publisher_of(ros, "/left/events") == "/left/eye"
