# What the ignored tests and the benchmarks need. Source it from the repository's root.

export PYTHONPATH="$PWD/target/python"
# Debian has neither Traefik nor Envoy. conda-forge has the first, and there is a wheel of the second.
export PATH="$PATH:/usr/sbin:$PWD/target/conda/bin:$PYTHONPATH/envoy/_bin"

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Each argument is "command:package". A command that is there already is left as it is.
install_packages() {
  local pair missing=()
  for pair in "$@"; do
    command -v "${pair%%:*}" >/dev/null || missing+=("${pair#*:}")
  done
  if [ "${#missing[@]}" -gt 0 ]; then
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
  fi
}

install_test_tools() {
  install_packages curl:curl node:nodejs npm:npm pip3:python3-pip chromium:chromium pg_createcluster:postgresql \
    nginx:nginx caddy:caddy redis-server:redis-server faketime:faketime strip:binutils \
    openssl:openssl pgbouncer:pgbouncer promtool:prometheus
  command -v traefik >/dev/null || micromamba create --quiet --yes --prefix "$PWD/target/conda" --channel conda-forge traefik=3
  python3 -m pip install --quiet --no-compile --upgrade --target "$PYTHONPATH" -r tests/clients/requirements.txt
  (cd tests/clients && npm install --no-package-lock --no-audit --no-fund)
}

install_bench_tools() {
  install_packages wrk:wrk nginx:nginx npm:npm pg_createcluster:postgresql redis-server:redis-server pgrep:procps
  (cd bench/peer && { npm ls >/dev/null 2>&1 || npm install --no-package-lock --no-audit --no-fund; })
}

# PostgreSQL refuses to run as root.
as_database_owner() {
  if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi
}

# Starts one on a free loopback port, and mounts a disk for the tests to fill, until the shell exits.
start_postgres() {
  local port
  POSTGRES_BIN=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
  POSTGRES_DIR=$(as_database_owner mktemp -d -p /tmp)
  port=$(python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')
  trap stop_postgres EXIT
  # Each test makes and drops hundreds of files.
  as_root mount -t tmpfs -o size=2g,mode=1777 tmpfs "$POSTGRES_DIR"
  as_database_owner "$POSTGRES_BIN/initdb" --auth trust --username keyward --encoding UTF8 --no-sync "$POSTGRES_DIR/data" >/dev/null
  as_database_owner "$POSTGRES_BIN/pg_ctl" start --wait --silent --pgdata "$POSTGRES_DIR/data" --log "$POSTGRES_DIR/log" \
    --options "-h 127.0.0.1 -p $port -k $POSTGRES_DIR -c max_connections=400 -c shared_buffers=32MB -c max_wal_size=256MB -c fsync=off -c full_page_writes=off -c wal_level=minimal -c max_wal_senders=0 -c autovacuum=off -c jit=off"
  export KEYWARD_TEST_POSTGRES="postgres://keyward@127.0.0.1:$port/postgres"

  export KEYWARD_TEST_SMALL_DISK="$POSTGRES_DIR-small"
  mkdir "$KEYWARD_TEST_SMALL_DISK"
  as_root mount -t tmpfs -o size=32m,mode=1777 tmpfs "$KEYWARD_TEST_SMALL_DISK"
  as_database_owner mkdir "$KEYWARD_TEST_SMALL_DISK/tablespace"
  "$POSTGRES_BIN/psql" --quiet --dbname "$KEYWARD_TEST_POSTGRES" \
    --command "CREATE TABLESPACE small LOCATION '$KEYWARD_TEST_SMALL_DISK/tablespace'"
}

stop_postgres() {
  as_database_owner "$POSTGRES_BIN/pg_ctl" stop --silent --mode immediate --pgdata "$POSTGRES_DIR/data" || true
  as_root umount "$POSTGRES_DIR" "$POSTGRES_DIR-small" || true
  rm -rf "$POSTGRES_DIR" "$POSTGRES_DIR-small"
}
