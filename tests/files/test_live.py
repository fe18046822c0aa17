"""Pipes and URLs: frames that come at once, sources that fail, and recordings that are kept."""

import contextlib
import io
import itertools
import json
import os
import signal
import socket
import subprocess
import threading
import traceback
import tracemalloc
from pathlib import Path, PurePosixPath, PureWindowsPath

import av
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist.io.places import Url
from gpuhist.io.video import connection

from .servers import Http, free_port, rtsp_server, running, sending, wait_for
from .test_frames import DIM, images
from .test_shaping import KEEP, SOUND
from .tools import COMMAND, SAME, clip, enhance, posix_only, probe, run, samples, times

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FAST = ["-c:v", "libx264", "-preset", "ultrafast", "-tune", "zerolatency", "-g", 10]
CAMERA = ["ffmpeg", "-re", "-f", "lavfi", "-i", "testsrc2=size=96x64:rate=25", *FAST]
Y4M_HEADER = b"YUV4MPEG2 W320 H240 F25:1 Cmono\n"


def y4m_frame(level):
    return b"FRAME\n" + bytes([level % 256]) * 320 * 240


@pytest.fixture(autouse=True)
def alone_on_loopback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("http_proxy", raising=False)
    monkeypatch.setattr(connection, "_PAUSES", (0.01, 0.01, 0.01))


@pytest.fixture
def stream():
    """Two seconds of MPEG-TS with sound."""
    return Path(clip("cam.ts", *FAST, source=DIM, inputs=SOUND)).read_bytes()


@contextlib.contextmanager
def pipe_holding(data):
    """A pipe that gets the data, and then pauses until its second item is called, or the block ends."""
    read, write = os.pipe()
    resumed = threading.Event()

    def feed():
        with contextlib.suppress(OSError), open(write, "wb") as file:
            file.write(data)
            file.flush()
            resumed.wait(60)
        resumed.set()

    threading.Thread(target=feed, daemon=True).start()
    with open(read, "rb", 0) as file:
        yield file, resumed
        resumed.set()


def video_threads():
    return [thread for thread in threading.enumerate() if thread.name == "gpuhist-video"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("in.ts", FAST),
        ("in.mkv", FAST),
        ("in.flv", FAST),
        ("in.nut", ["-c:v", "rawvideo"]),
        ("in.mp4", [*FAST, "-movflags", "frag_keyframe+empty_moov"]),
        ("in.mpg", []),
        ("in.y4m", []),
        ("in.h264", FAST),
        ("in.mjpeg", []),
    ],
)
def test_any_streamable_container_on_a_pipe(name, options):
    has_sound = name[3:] not in ("y4m", "h264", "mjpeg")
    data = Path(clip(name, *options, source=DIM, inputs=SOUND * has_sound)).read_bytes()
    subprocess.run([*COMMAND, "enhance", "-", "-o", "out.mkv", *SAME, "--lossless"], input=data, check=True)
    assert len(times("out.mkv")) == 50 and len(probe("out.mkv")["streams"]) == 1 + has_sound
    assert abs(samples("out.mkv").astype(int) - samples(name)).mean() < 0.1
    if hasattr(os, "mkfifo"):
        os.mkfifo("fifo")
        threading.Thread(target=Path("fifo").write_bytes, args=[data], daemon=True).start()
        assert_array_equal(images("fifo", KEEP), images("out.mkv", KEEP))


@pytest.mark.parametrize(
    ("name", "options", "held"),
    [("in.y4m", [], 0), ("in.nut", FAST, 0), ("in.flv", FAST, 0), ("in.mkv", FAST, 0), ("in.ts", FAST, 2)],
)
@pytest.mark.parametrize("steps", [None, ["clahe", lambda batch: batch, "deflicker"]], ids=["default", "parts"])
def test_no_frame_waits_for_a_later_one(name, options, held, steps):
    """In MPEG-TS, only the start of the next frames shows that one is complete."""
    data = Path(clip(name, *options, "-frames:v", 13, source=DIM)).read_bytes()
    with pipe_holding(data) as (file, resumed), gpuhist.frames(file, steps, size=48, deinterlace=True) as stream:
        early = list(itertools.islice(stream, 13 - held))
        assert not resumed.is_set()
        resumed.set()
        assert_array_equal([frame.image for frame in [*early, *stream]], images(name, steps, size=48))


@pytest.mark.parametrize("name", ["in.y4m", "in.nut"])
def test_leaving_a_pipe_that_pauses_releases_it(name):
    wait_for(lambda: not video_threads())
    is_y4m = name == "in.y4m"  # which needs no FFmpeg, and so runs under Wine
    data = Y4M_HEADER + 9 * y4m_frame(9) if is_y4m else Path(clip(name, "-frames:v", 9, source=DIM)).read_bytes()
    with pipe_holding(data) as (file, resumed):
        with gpuhist.frames(io.BufferedReader(file)) as stream:
            assert len(list(itertools.islice(stream, 9))) == 9
        assert not video_threads() and not resumed.is_set()


def test_the_command_passes_each_frame_on_at_once():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "enhance", "-", "-o", "-", *SAME], **pipes) as process:
        (watchdog := threading.Timer(120, process.kill)).start()
        process.stdin.write(Y4M_HEADER)
        for level in range(5):
            process.stdin.write(y4m_frame(level))
            process.stdin.flush()
            assert level or process.stdout.readline().startswith(b"YUV4MPEG2")
            assert process.stdout.read(len(y4m_frame(0))) == y4m_frame(level)
        watchdog.cancel()
    assert process.returncode == 0


def test_a_slow_caller_gets_the_newest_frame():
    read, write = os.pipe()
    with open(read, "rb") as file, open(write, "wb", 0) as camera:
        camera.write(Y4M_HEADER)
        threading.Thread(target=camera.write, args=[y4m_frame(0)]).start()
        stream = gpuhist.frames(file, KEEP, latest=True)
        assert next(stream).index == 0
        tracemalloc.start()
        for round in (1, 2):
            for at in range(200 * round - 199, 200 * round + 1):
                camera.write(y4m_frame(at))
            wait_for(lambda round=round: stream.dropped == 199 * round)
            frame = next(stream)
            assert (frame.index, frame.time, frame.image[0, 0]) == (200 * round, 8 * round, 200 * round % 256)
        assert tracemalloc.get_traced_memory()[1] < 20 * len(y4m_frame(0))
        tracemalloc.stop()
        camera.close()
        assert list(stream) == [] and stream.dropped == 398


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.png"])
@posix_only
def test_stopping_a_recording_keeps_it(output, number):
    command = [*COMMAND, "enhance", "-", "-o", output, *SAME, "--report", "report.json"]
    usual = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=usual) as process:
        process.stdin.write(Y4M_HEADER + b"".join(map(y4m_frame, range(60))))  # more than the pipe and queues hold
        process.stdin.flush()
        process.send_signal(number), process.send_signal(number)
        assert process.wait(120) == 130
        said = process.stderr.read().decode()
    (outcome,) = json.loads(Path("report.json").read_text())["files"]
    kept = len(list(Path().glob("out_*.png"))) if output == "out.png" else len(times(output))
    assert kept >= 50 and (outcome["status"], outcome["frames"]) == ("done", kept)
    assert f"the {kept} frames up to then are kept" in said and not list(Path().glob(".gpuhist*"))


def test_an_error_of_the_callers_keeps_the_recording_too(stream):
    error = KeyError("mine")

    def progress(done, total):
        if done == 20:
            raise error

    with pipe_holding(stream) as (file, _), pytest.raises(KeyError) as caught:
        gpuhist.enhance_file(file, "out.mp4", KEEP, progress=progress)
    assert caught.value is error and len(times("out.mp4")) == 20 and len(probe("out.mp4")["streams"]) == 2


def test_a_pipe_that_breaks_off_keeps_its_frames():
    data = Y4M_HEADER + b"".join(map(y4m_frame, range(9)))[:-100]
    done = subprocess.run([*COMMAND, "enhance", "-", "-o", "out.mp4", *SAME], input=data, capture_output=True)
    assert done.returncode == 1 and b"truncated" in done.stderr and b"8 frames up to then are kept" in done.stderr
    assert len(times("out.mp4")) == 8


@pytest.mark.parametrize("name", ["in.ts", "in.mp4", "in.mkv", "in.y4m"])
def test_a_file_on_a_server(name):
    options = ["-chroma_sample_location", "left", *["-movflags", "faststart"] * (name == "in.mp4")]
    data = Path(clip(name, *options, source=DIM)).read_bytes()
    with Http(*[sending(data, len(data))] * 2) as server:
        assert_array_equal(images(server.url, allow_urls=True), images(name))
        assert "note" not in enhance(server.url, "out/", "--allow-urls")
        assert len(server.requests) == 2 and len(times("out/cam.mkv")) == 50


def test_a_camera_that_sends_jpegs():
    data = Path(clip("in.mjpeg", "-f", "mpjpeg", source=DIM)).read_bytes()
    with Http(sending(data, then="stall", kind="multipart/x-mixed-replace;boundary=ffmpeg")) as server:
        found = list(itertools.islice(gpuhist.frames(server.url, allow_urls=True, timeout=2), 50))
    assert [frame.index for frame in found] == list(range(50))


def test_without_leave_nothing_opens_a_url(stream):
    with Http(sending(stream, len(stream))) as server:
        escaped = server.url.replace(":", r"\\:")
        Path("list.m3u8").write_text(f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{server.url}\n#EXT-X-ENDLIST\n")
        Path("list.ts").write_text(f"ffconcat version 1.0\nfile {server.url}\n")
        for source in (server.url, "list.m3u8", "list.ts", io.BytesIO(Path("list.m3u8").read_bytes())):
            with pytest.raises(ValueError, match=r"allow-urls|does not read|no image or video"):
                gpuhist.frames(source)
        for graph in [
            f"movie={escaped}[b];[in][b]overlay",
            f"movie=filename='{server.url.replace(':', chr(92) + ':')}'[b];[in][b]overlay",
            "movie=list.m3u8[b];[in][b]overlay",
            "movie=list.m3u8:format_opts=protocol_whitelist=file\\,http\\,tcp[b];[in][b]overlay",
            f"removelogo={escaped}",
            f"metadata=print:file={escaped}",
        ]:
            with pytest.raises(ValueError, match="filter"):
                gpuhist.frames("cam.ts", filter=graph)
        with pytest.raises(ValueError, match="pass it alone"):
            gpuhist.frames(["cam.ts", server.url], allow_urls=True)
        assert server.requests == []


def test_a_filter_may_open_a_url_with_leave(stream):
    with Http(*[sending(stream, len(stream))] * 9) as server:
        graph = "movie=" + server.url.replace(":", r"\\:") + ",setpts=PTS-STARTPTS[b];[in][b]hstack"
        assert images("cam.ts", filter=graph, allow_urls=True).shape[1:] == (64, 192, 3)


def test_a_playlist_on_a_server_cannot_name_a_local_file(stream):
    text = (
        f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{Path('cam.ts').absolute().as_uri()}\n#EXT-X-ENDLIST\n".encode()
    )
    with Http(sending(text, len(text))) as server, pytest.raises(ValueError, match="cannot be read"):
        gpuhist.frames(server.url.replace(".ts", ".m3u8"), allow_urls=True)


@pytest.mark.parametrize(
    "address",
    [
        "rtsp://ada:s3cret@host:554/live",
        "rtsp://ada:s3@cret/x@host",
        "rtsp://ada:a s3cret@host/",
        "http://host/video?user=ada&pwd=s3cret",
        "rtsp://host/user=ada_password=s3cret_channel=1.sdp",
        "srt://host:9000?passphrase=s3cret",
    ],
)
def test_a_url_shows_no_secret(address):
    url = Url(address)
    assert "host" in str(url) and not any("s3" in text or "cret" in text for text in (str(url), repr(url), url.stem))


@pytest.mark.parametrize("fate", ["whole", "missing", "stall", "reset", "garbage", "not allowed"])
def test_no_password_is_shown_or_stored(stream, fate):
    replies = {
        "whole": [sending(stream, len(stream))],
        "stall": [sending(stream, then="stall")],
        "reset": [sending(stream, then="reset")],
        "garbage": [sending(b"x" * 9999)],
    }.get(fate, [])
    shown = []
    for in_python in (False, True):
        with Http(*replies) as server:
            url = server.url.replace("//", "//ada:s3cret@") + "?token=s3cret"
            if not in_python:
                flags = ["--timeout", 1, "--report", "report.json", *["--allow-urls"] * (fate != "not allowed")]
                shown.append(enhance(url, "out/{stem}.mkv", *flags, status=int(fate != "whole")))
                continue
            try:
                shown += [
                    list(stream := gpuhist.frames(url, allow_urls=fate != "not allowed", timeout=1)),
                    vars(stream),
                ]
            except (OSError, ValueError) as error:
                shown += [traceback.format_exception(error), repr(error), error.__context__]
    stored = [(path, path.read_bytes()) for path in Path().rglob("*") if path.is_file()]
    assert "s3cret" not in str([shown, stored]) and len(shown) > 2
    assert "s3cret" not in enhance("cam.ts", url, status=2) + run("inspect", url, status=1).stderr


@pytest.mark.parametrize("kind", [PurePosixPath, PureWindowsPath])
def test_no_password_is_shown_of_a_url_that_became_a_path(kind):
    said = run("inspect", kind("http://ada:s3cret@127.0.0.1:1/cam.ts?token=s3cret"), status=1).stderr
    assert "s3cret" not in said and "cam.ts" in said


def test_a_stalled_source_times_out_and_its_recording_is_kept(stream):
    with Http(sending(stream, then="stall"), lambda handler: handler.server.over.wait()) as server:
        said = enhance(server.url, "out.mp4", "--allow-urls", "--timeout", 1, status=1)
        assert "sent nothing for 1 s" in said and len(times("out.mp4")) == 50 and len(server.requests) == 1
        with pytest.raises(TimeoutError, match=r"sent nothing for 0\.3 s"):
            gpuhist.frames(server.url, allow_urls=True, timeout=0.3)


@pytest.mark.parametrize("then", ["close", "reset"])
def test_a_dropped_source_is_tried_again(stream, then):
    later = Path(clip("later.ts", *FAST, "-output_ts_offset", 70, source=DIM, inputs=SOUND)).read_bytes()
    with Http(sending(stream, then=then), lambda handler: handler.send_error(503), sending(later, then=then)) as server:
        said = enhance(server.url, "out.mkv", "--allow-urls", status=int(then == "reset"))
        assert len(server.requests) == 3 + 3
    assert "dropped at 0:02" in said and "did not come back in 3 tries" in said
    assert len(times("out.mkv")) == 100 and 4 < times("out.mkv")[-1] + 0.1 < 9
    with av.open("out.mkv") as video:
        assert abs(list(video.decode(audio=0))[-1].time - times("out.mkv")[-1]) < 0.15


def test_a_source_that_starts_over_gives_each_frame_once(stream):
    cut = len(stream) // 2 // 188 * 188
    with Http(sending(stream[:cut]), *[sending(stream)] * 9) as server:
        found = list(gpuhist.frames(server.url, KEEP, allow_urls=True))
        assert len(server.requests) == 3
    assert [round(frame.time * 25 - found[0].time * 25) for frame in found] == list(range(50))
    assert_array_equal(found[-1].image, images("cam.ts", KEEP)[-1])


def test_udp():
    url = f"udp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}?localaddr=127.0.0.1"
    with running(*CAMERA, "-f", "mpegts", url), gpuhist.frames(url, allow_urls=True, timeout=60) as stream:
        assert [frame.image.shape for frame in itertools.islice(stream, 12)] == [(64, 96, 3)] * 12


def test_rtsp_from_a_real_server(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_PAUSES", (0.5,) * 60)
    with rtsp_server(tmp_path, "ada", "s3cret") as port:
        url, opened = f"rtsp://ada:s3cret@127.0.0.1:{port}/door", []
        publish = ["-f", "rtsp", "-rtsp_transport", "tcp", url]

        def is_open():
            with contextlib.suppress(ConnectionError):
                opened.append(gpuhist.frames(url, allow_urls=True, timeout=60))
            return opened

        with running(*CAMERA, *publish):
            wait_for(is_open)
            found = list(itertools.islice(opened[0], 15))
            enhance(url, "{stem}.mp4", "--allow-urls", "--duration", 1)
            assert "401" in enhance(url.replace("s3cret", "wrong"), "no.mp4", "--allow-urls", status=1)
        with running(*CAMERA, *publish), opened[0] as stream:
            while not any("came back" in note for note in stream.notes):
                found.append(next(stream))
            found += itertools.islice(stream, 30)
    assert all(0 <= old.time < new.time for old, new in itertools.pairwise(found))
    assert 15 <= len(times("door.mp4")) <= 26
    wait_for(lambda: not video_threads())
