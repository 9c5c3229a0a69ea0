"""moto's S3 on loopback, behind a front that injects faults and can be stopped while the objects survive.

    with S3() as store:
        subprocess.run(command, env=os.environ | store.environment)
        store.fault = throttling(1 / 19)
        store.stop_front()
        store.start_front()

A fault takes a request and a function that passes it on to moto. It returns the reply, or None to hang up.
"""

import hashlib
import io
import logging
import random
import socket
import threading
from contextlib import suppress

import boto3
from moto.server import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import ThreadedWSGIServer

BUCKET = "risk"
_POLL_SECONDS = 0.02  # how soon a server notices that it is to stop


def no_fault(request, forward):
    return forward()


def error(status, code):
    return Response(f"<Error><Code>{code}</Code><Message>Injected.</Message></Error>", status)


def operation(request):
    """One of GET, HEAD, LIST, PUT, COPY and DELETE."""
    if "list-type" in request.args:
        return "LIST"
    if "x-amz-copy-source" in request.headers:
        return "COPY"
    return "DELETE" if "delete" in request.args else request.method


def changes_something(request):
    return operation(request) in ("PUT", "COPY", "DELETE")


def throttling(share, seed=0):
    """A fault that turns down this share of all requests. Its `refused` lists their operations."""
    dice = random.Random(seed)

    def fault(request, forward):
        if dice.random() >= share:
            return forward()
        fault.refused.append(operation(request))
        return error(503, "SlowDown")

    fault.refused = []
    return fault


class _Server(ThreadedWSGIServer):
    """A server that drops its open connections when it stops, as a killed one does."""

    def __init__(self, port, application):
        super().__init__("127.0.0.1", port, application)
        self._connections = set()
        self._thread = threading.Thread(target=self.serve_forever, args=(_POLL_SECONDS,), daemon=True)
        self._thread.start()

    def process_request(self, connection, address):
        self._connections.add(connection)
        super().process_request(connection, address)

    def shutdown_request(self, connection):
        self._connections.discard(connection)
        super().shutdown_request(connection)

    def stop(self):
        self.shutdown()
        self._thread.join()
        for connection in self._connections.copy():
            _hang_up(connection)


def _hang_up(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class S3:
    """A store with the empty bucket `risk`. `client` reaches it past the front, and so past every fault."""

    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.fault = no_fault
        self._moto = create_backend_app("s3")
        self._one_at_a_time = threading.Lock()  # moto's conditional writes are not atomic
        self._back = _Server(0, Request.application(self._answer))
        self._front = _Server(0, self._answer_with_faults)
        self.port = self._front.port
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": "dummy-key-id",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        self.client = boto3.client(
            "s3",
            endpoint_url=f"http://127.0.0.1:{self._back.port}",
            aws_access_key_id="dummy-key-id",
            aws_secret_access_key="dummy-secret-key",
            region_name="us-east-1",
        )
        self.client.create_bucket(Bucket=BUCKET)

    def _answer(self, request):
        with self._one_at_a_time:
            return Response.from_app(self._moto, request.environ, buffered=True)

    def _answer_with_faults(self, environ, start_response):
        request = Request(environ)
        body = request.get_data()  # first, so that an upload which is broken off never reaches moto

        def forward():
            environ["wsgi.input"] = io.BytesIO(body)
            return self._answer(request)

        reply = self.fault(request, forward)
        if reply is None:
            _hang_up(environ["werkzeug.socket"])
            reply = Response()
        return reply(environ, start_response)

    def stop_front(self):
        """Refuse new connections, and drop the open ones."""
        if self._front:
            self._front.stop()
            self._front = None

    def start_front(self):
        """Listen again, on the same port."""
        self._front = self._front or _Server(self.port, self._answer_with_faults)

    def _listing(self, prefix):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=BUCKET, Prefix=prefix)
        return [item for page in pages for item in page.get("Contents", [])]

    def keys(self, prefix=""):
        return [item["Key"] for item in self._listing(prefix)]

    def holds_just(self, files, prefix=""):
        """Whether these are all the objects, byte for byte. An ETag is an MD5, so one request tells."""
        stored = {item["Key"]: item["ETag"].strip('"') for item in self._listing(prefix)}
        return stored == {prefix + key: hashlib.md5(data).hexdigest() for key, data in files.items()}

    def objects(self, prefix=""):
        """The contents of each object, by the rest of its key."""
        return {
            key.removeprefix(prefix): self.client.get_object(Bucket=BUCKET, Key=key)["Body"].read()
            for key in self.keys(prefix)
        }

    def put(self, files, prefix=""):
        for key, data in files.items():
            self.client.put_object(Bucket=BUCKET, Key=prefix + key, Body=data)

    def empty(self):
        while keys := self.keys()[:1000]:
            self.client.delete_objects(Bucket=BUCKET, Delete={"Objects": [{"Key": key} for key in keys]})

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop_front()
        self.empty()  # moto keeps its buckets for as long as the process lives
        self._back.stop()
