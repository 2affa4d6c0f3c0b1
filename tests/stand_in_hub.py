"""A stand-in for the hub: as much of its HTTP interface as huggingface_hub and datasets need to download."""

import hashlib
import json
import re
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, unquote, urlsplit


class Hub(BaseHTTPRequestHandler):
    """`fresh()` gives a class to serve. Files outside any repository are in `plain`."""

    @classmethod
    def fresh(cls):
        return type("Hub", (cls,), {"commits": {}, "heads": {}, "plain": {}, "requests": [], "failures": []})

    @classmethod
    def push(cls, repository, files, commit=None):
        """A dataset's name starts with `datasets/`. `files` is a folder, or contents by name."""
        if not isinstance(files, dict):
            files = {path.name: path.read_bytes() for path in files.iterdir()}
        cls.heads[repository] = commit = commit or hashlib.sha1(repr(files).encode()).hexdigest()
        cls.commits[repository, commit] = files
        return commit

    def do_GET(self):
        path = unquote(urlsplit(self.path).path)
        self.requests.append((self.command, path, self.headers["Authorization"]))
        if path in self.plain:
            return self._file(self.plain[path], {})
        if api := re.fullmatch(
            r"/api/(?:models/|(?=datasets/))(.+?)(?:/(revision|tree|paths-info)/([^/]+)/?(.*))?", path
        ):
            repository, action, revision, name = api.groups()
        elif file := re.fullmatch(r"/(.+?)/(resolve)/([^/]+)/(.+)", path):
            repository, action, revision, name = file.groups()
        else:
            return self._send(404, b"{}", {})
        if repository not in self.heads:
            return self._send(404, b"{}", {"X-Error-Code": "RepoNotFound"})
        commit = self.heads[repository] if revision in (None, "main") else revision
        if (files := self.commits.get((repository, commit))) is None:
            return self._send(404, b"{}", {"X-Error-Code": "RevisionNotFound"})
        if action in (None, "revision"):
            about = {"id": repository, "sha": commit, "siblings": [{"rfilename": name} for name in files]}
            return self._send(200, json.dumps(about).encode(), {})
        if action == "resolve" and name in files:
            return self._file(files[name], {"X-Repo-Commit": commit})
        if action != "resolve" and ((listed := self._entries(files, action, name)) or action == "paths-info"):
            return self._send(200, json.dumps(listed).encode(), {})
        return self._send(404, b"{}", {"X-Error-Code": "EntryNotFound", "X-Repo-Commit": commit})

    do_HEAD = do_POST = do_GET

    def _entries(self, files, action, folder):
        entries = {name: {"type": "file", "size": len(content)} for name, content in files.items()}
        entries |= {name.rpartition("/")[0]: {"type": "directory", "size": 0} for name in files if "/" in name}
        if action == "paths-info":
            wanted = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["paths"]
        elif "recursive=true" in self.path.lower():
            wanted = [name for name in entries if not folder or name.startswith(f"{folder}/")]
        else:
            wanted = [name for name in entries if name.rpartition("/")[0] == folder]
        return [{"path": name, "oid": "0" * 40, **entries[name]} for name in wanted if name in entries]

    def _file(self, content, headers):
        if self.command == "GET" and self.failures:
            return self._send(self.failures.pop(), b"", {})
        headers["ETag"] = f'"{hashlib.sha256(content).hexdigest()}"'
        if part := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers["Range"] or ""):
            return self._send(206, content[int(part[1]) : int(part[2] or len(content)) + 1], headers)
        return self._send(200, content, headers)

    def _send(self, status, content, headers):
        self.send_response(status)
        for name, value in {**headers, "Content-Length": len(content)}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)
