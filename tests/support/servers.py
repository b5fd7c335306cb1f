"""A real S3 server (moto) and a real web server, both on 127.0.0.1."""

import functools
import http.server
import logging
import os
import re
import threading
import uuid
from contextlib import contextmanager
from unittest import mock
from urllib.parse import parse_qs

_DENIED = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


class S3Server:
    """One bucket, the requests that reach it, and ways to make it misbehave."""

    def __init__(self):
        import boto3
        from moto.moto_server.werkzeug_app import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.bucket = f"bucket-{uuid.uuid4().hex[:8]}"
        self.requests = []
        """Each is a method and a path with its query."""
        self.allowed_prefix = None
        """If set, it serves only this prefix, as for credentials with the usual policy."""
        self.before = lambda: None
        """Called for each request. It may wait, or return a status with which to answer."""
        self._moto = create_backend_app("s3")
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        self.client = boto3.Session("testing", "testing", region_name="us-east-1").client(
            "s3", endpoint_url=self.endpoint
        )

    def _serve(self, environ, start_response):
        method, path, query = environ["REQUEST_METHOD"], environ["PATH_INFO"], environ["QUERY_STRING"]
        self.requests.append((method, f"{path}?{query}".removesuffix("?")))
        key = path.removeprefix(f"/{self.bucket}").removeprefix("/") or parse_qs(query).get("prefix", [""])[0]
        status = self.before()
        if self.allowed_prefix is not None and not key.startswith(self.allowed_prefix):
            status = "403 Forbidden"
        if status is None:
            return self._moto(environ, start_response)
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        start_response(status, [("Content-Type", "application/xml")])
        return [_DENIED if status.startswith("403") else b""]

    def url(self, key=""):
        return f"s3://{self.bucket}/{key}"

    def put(self, key, data):
        self.client.put_object(Bucket=self.bucket, Key=key, Body=data)

    def contents(self, prefix):
        """Every object's bytes, by its key after the prefix."""
        listed = self.client.list_objects_v2(Bucket=self.bucket, Prefix=prefix).get("Contents", [])
        keys = [found["Key"] for found in listed]
        return {
            key.removeprefix(prefix): self.client.get_object(Bucket=self.bucket, Key=key)["Body"].read()
            for key in keys
        }

    def stop(self):
        self._server.shutdown()
        self._server.server_close()


@contextmanager
def s3_server():
    """While it runs, s3:// URLs lead to it alone, in this process and in its children."""
    settings = {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "FSSPEC_"))}
    settings |= {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    with mock.patch.dict(os.environ, settings, clear=True), mock.patch.dict("fsspec.config.conf", clear=True):
        server = S3Server()
        os.environ["AWS_ENDPOINT_URL"] = server.endpoint
        try:
            server.client.create_bucket(Bucket=server.bucket)
            yield server
        finally:
            server.stop()


class _Files(http.server.SimpleHTTPRequestHandler):
    """Serves a folder with index pages, and ignores Range."""

    def log_message(self, *arguments):
        pass


class _FilesWithRanges(_Files):
    def do_GET(self):
        path, wanted = (
            self.translate_path(self.path),
            re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers["Range"] or ""),
        )
        if not wanted or not os.path.isfile(path):
            return super().do_GET()
        with open(path, "rb") as file:
            whole = file.read()
        start = int(wanted[1])
        part = whole[start : int(wanted[2]) + 1 if wanted[2] else None]
        self.send_response(206 if part else 416)
        self.send_header(
            "Content-Range", f"bytes {f'{start}-{start + len(part) - 1}' if part else '*'}/{len(whole)}"
        )
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        self.wfile.write(part)


@contextmanager
def web_server(folder, ranges=True):
    """Gives the folder's URL, with no slash at its end."""
    handler = functools.partial(_FilesWithRanges if ranges else _Files, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.handle_error = lambda *_: None  # a reader may hang up once it has what it wanted
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
