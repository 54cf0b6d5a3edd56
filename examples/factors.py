#!/usr/bin/env python3
"""A service whose members factorise numbers for each other, and stop using one that cheats.

Each member checks the answers that it gets, and tells its own agentd how good they were. It then
asks that node whom the cluster as a whole blames. docs/guide/programs.md says how to run it.
"""

import argparse
import http.client
import http.server
import json
import math
import random
import socket
import sys
import threading
import time
from typing import Any

# The default model takes whole numbers from 0, the best, to 4.
GOOD, BAD = 0, 4
ROUND_SECONDS = 1.0
TIMEOUT_SECONDS = 1.0
LARGEST = 1_000_000
SURE = 0.9


class Node(http.client.HTTPConnection):
    """The API of the agentd on this machine."""

    def __init__(self, path: str) -> None:
        super().__init__("localhost")
        self.path = path

    def connect(self) -> None:
        self.sock = socket.socket(socket.AF_UNIX)
        # An audit waits up to 20 s for members that do not answer.
        self.sock.settimeout(30)
        self.sock.connect(self.path)

    def call(self, method: str, route: str, body: object = None) -> Any:
        try:
            self.request(method, f"/v1/{route}", None if body is None else json.dumps(body))
            reply = self.getresponse()
            document = json.load(reply)
        except (OSError, http.client.HTTPException) as error:
            # The next call connects again, so a restart of the daemon costs one round.
            self.close()
            raise OSError(f"{self.path}: {error}") from error
        if reply.status != 200:
            raise OSError(f"{route}: {document['error']}")
        return document

    def observe(self, ratings: dict[str, int]) -> None:
        batch = [{"to": peer, "value": value} for peer, value in ratings.items()]
        for warning in self.call("POST", "observations", {"observations": batch})["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)

    def blamed(self) -> set[str]:
        """Those that the members' own scores blame, whatever they say of themselves."""
        return {
            verdict["node"]
            for verdict in self.call("GET", "audit")["nodes"]
            if verdict["state"] == "faulty" and max(verdict["probabilities"]) >= SURE
        }


def factorise(number: int) -> list[int]:
    for divisor in range(2, math.isqrt(number) + 1):
        if number % divisor == 0:
            return [divisor, *factorise(number // divisor)]
    return [number]


def serve(address: str, is_broken: bool) -> None:
    """Answers GET /12 with [2, 2, 3], in the background."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            text = self.path[1:]
            if not (text.isdecimal() and len(text) < 10):
                self.send_error(404)
                return
            factors = factorise(int(text))
            if is_broken:
                factors[-1] += 2
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(factors).encode())

        def log_message(self, format: str, *args: Any) -> None:
            pass

    host, port = address.rsplit(":", 1)
    server = http.server.ThreadingHTTPServer((host, int(port)), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()


def use(address: str) -> int:
    """Gives a peer one job, and rates its answer. Checking is much cheaper than factorising."""
    number = random.randrange(2, LARGEST)
    peer = http.client.HTTPConnection(address, timeout=TIMEOUT_SECONDS)
    try:
        peer.request("GET", f"/{number}")
        return GOOD if math.prod(json.load(peer.getresponse())) == number else BAD
    except (OSError, ValueError, TypeError, http.client.HTTPException):
        return BAD
    finally:
        peer.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--socket", required=True, help="the control socket of this member's node")
    parser.add_argument("--broken", action="store_true", help="give wrong answers")
    parser.add_argument("members", nargs="+", metavar="NAME=HOST:PORT", help="this one included")
    arguments = parser.parse_args()

    node = Node(arguments.socket)
    try:
        myself = node.call("GET", "status")["node"]
        peers = dict(member.split("=", 1) for member in arguments.members)
        serve(peers.pop(myself), arguments.broken)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    except KeyError as error:
        sys.exit(f"error: {error} is not among the members")

    avoided: set[str] = set()
    while True:
        time.sleep(ROUND_SECONDS)
        # An avoided peer gets a trial job now and then, or it could never be trusted again.
        chosen = [peer for peer in peers if peer not in avoided or random.random() < 0.1]
        try:
            node.observe({peer: use(peers[peer]) for peer in chosen})
            blamed = node.blamed() & peers.keys()
        except OSError as error:
            print(f"warning: {error}", file=sys.stderr)
            continue
        if blamed != avoided:
            avoided = blamed
            print(f"{myself} avoids: {', '.join(sorted(avoided)) or 'nobody'}", flush=True)


if __name__ == "__main__":
    main()
