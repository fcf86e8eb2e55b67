"""An S3 server on loopback, which notes the size of every reply."""

import logging
import os
import threading
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from s3fs import S3FileSystem
from werkzeug.serving import make_server


@contextmanager
def s3_server(bucket):
    """Gives ``options`` for fsspec, and ``replies``, a method, path and size for each request."""
    application, replies = DomainDispatcherApplication(create_backend_app), []

    def noting(request, start):
        body = b"".join(application(request, start))
        replies.append((request["REQUEST_METHOD"], request["PATH_INFO"], len(body)))
        return [body]

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, noting, threaded=True)
    thread = threading.Thread(target=server.serve_forever)
    thread.start()
    options = {"key": "dummy", "secret": "dummy", "endpoint_url": f"http://127.0.0.1:{server.port}"}
    settings = {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1"}
    settings |= dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"), os.devnull)
    try:
        with mock.patch.dict(os.environ, settings | {"NO_PROXY": "127.0.0.1"}):
            files = S3FileSystem(skip_instance_cache=True, use_listings_cache=False, **options)
            files.mkdir(bucket)
            yield SimpleNamespace(options=options, replies=replies, files=files)
    finally:
        server.shutdown()
        thread.join()
        server.server_close()
