"""Follows the centre of activity in one task, while another steers by it ten times a second."""

import asyncio
import sys

import asap_client


async def steer(target: dict[str, float]) -> None:
    while True:
        if target:
            print(f"steering to ({target['x']:.0f}, {target['y']:.0f})", flush=True)
        else:
            print("waiting for events", flush=True)
        await asyncio.sleep(0.1)


async def main() -> None:
    target: dict[str, float] = {}
    # connect() blocks until the daemon is there, so it gets a thread.
    with await asyncio.to_thread(asap_client.connect, asap_client.FixedTime(0.01)) as stream:
        steering = asyncio.create_task(steer(target))
        try:
            async for package in stream:
                target.update(x=package.events["x"].mean(), y=package.events["y"].mean())
        finally:
            steering.cancel()


if __name__ == "__main__":
    try:
        asyncio.run(main())
    except ConnectionError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass
