#!/usr/bin/env bash
# Installs the Debian packages that `npm run test:all` needs, if any is missing.
set -euo pipefail

missing=()
for package in chromium firefox-esr nginx pgbouncer postgresql openssl tzdata php-cli php-pgsql php-laravel-framework \
  ruby-activerecord ruby-pg python3-django python3-psycopg2; do
  dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
[ ${#missing[@]} -eq 0 ] && exit 0

echo "Installing for the tests: ${missing[*]}"
as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" -eq 0 ] || as_root=(sudo "${as_root[@]}")
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}"
