"""Arbitrary bytes at both frame parsers, the C one under sanitizers."""

import subprocess

import pytest
from hypothesis import given
from hypothesis import settings as trying
from hypothesis import strategies as st

from hilctl_drivers.printhead import wire
from hilctl_drivers.printhead.wire import Command
from hilctl_sims.rig.device import Device
from rigs import compiled, settings

messages = st.binary(min_size=1, max_size=wire.MAX_MESSAGE)
bodies = st.one_of(
    st.binary(max_size=130),
    st.binary(min_size=4, max_size=4),
    st.binary(min_size=60, max_size=60),
    st.builds(
        lambda *parts: wire.EXCHANGE.pack(*parts[:3]) + b"".join(parts[3]),
        *[st.sampled_from([0, 0, 1, 2, 600, 2**32 - 1])] * 2,
        st.sampled_from([0, 0, 1, 24, 255]),
        st.lists(st.binary(min_size=6, max_size=6), max_size=17),
    ),
)
requests = st.builds(
    lambda command, tag, body: wire.frame(wire.REQUEST.pack(command, 0, tag) + body),
    st.sampled_from([*Command, Command.EXCHANGE, Command.EXCHANGE, 0, 0x81]),
    st.sampled_from([1, 1, 1, 0, 2]),
    bodies,
)
streams = st.lists(st.one_of(requests, requests, st.binary(max_size=400)), max_size=30).map(
    b"".join
)


@given(st.lists(st.tuples(st.binary(max_size=300), messages)), st.integers(1, 200))
def test_frames_come_through_noise_however_they_are_split(pairs, piece):
    stream = b"".join(noise + wire.frame(message) for noise, message in pairs)
    deframer = wire.Deframer()
    found = [m for i in range(0, len(stream), piece) for m in deframer.feed(stream[i : i + piece])]
    assert found == [message for _, message in pairs]


@trying(max_examples=300)
@given(messages, st.integers(0), st.integers(1, 255))
def test_a_damaged_frame_yields_nothing_else(message, place, flip):
    frame = bytearray(wire.frame(message))
    frame[place % len(frame)] ^= flip
    assert wire.Deframer().feed(bytes(frame) + b"\0") in ([], [message])


@pytest.mark.system
@trying(max_examples=150)
@given(streams)
def test_the_c_core_answers_any_bytes_as_the_emulator_does(stream):
    program = compiled("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover")[
        0
    ]
    opening = [(Command.CONFIGURE, settings()), (Command.PREPARE, b"\xff\xff\0\0")]
    stream = b"".join(wire.frame(wire.REQUEST.pack(c, 0, 1) + b) for c, b in opening) + stream

    def answers(*ticking):
        options = {
            "input": stream,
            "capture_output": True,
            "env": {"ASAN_OPTIONS": "detect_leaks=0"},
        }
        done = subprocess.run([program, *ticking], **options)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    assert answers() == Device().receive(stream)
    assert answers("ticking").count(0) == answers().count(0)
