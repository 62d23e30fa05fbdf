#!/bin/sh
# Takes COMMAND:PACKAGE pairs, and installs each Debian package whose command is missing or left empty.
set -eu
PATH="$PATH:/usr/sbin"
missing=""
for pair in "$@"; do
    [ -n "${pair%%:*}" ] && command -v "${pair%%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
[ -n "$missing" ] || exit 0

echo "Installing Debian packages:$missing"
as_root=""
[ "$(id -u)" = 0 ] || as_root="sudo"
if ! { $as_root apt-get update -qq &&
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null; }; then
    echo "That failed. As root, run: apt-get install$missing" >&2
    exit 1
fi
