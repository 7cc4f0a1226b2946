def test_items_and_errors_pass_through_pauses_that_come_only_while_it_is_ahead(processes):
    script = processes.script("""
        import signal
        from asapd.sources.playback.pauses import with_pauses

        def items():
            for number in range(6):
                armed = signal.setitimer(signal.ITIMER_REAL, 0)[0] > 0
                clock[0] += 1
                yield number, armed
            raise EOFError

        clock, time.monotonic = [0], lambda: clock[0]
        sys.modules["asapd.sources.playback.pauses"]._LONGEST_SPELL = 60
        seen = []
        try:
            for item in with_pauses(items()):
                seen.append(item)
                clock[0] += 5 * (item[0] >= 2)
        except EOFError:
            say([seen, signal.getitimer(signal.ITIMER_REAL)])
    """)
    assert script.read() == [[[number, number > 2] for number in range(6)], [0, 0]]
