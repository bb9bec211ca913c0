const words = (text: string): string[] => text.trim().split(/\s+/);

/** The parameters that libpq also takes from the environment. Where there are several variables, the first wins. */
export const VARIABLES: ReadonlyMap<string, readonly string[]> = new Map(
  Object.entries({
    host: ["PGHOST"],
    hostaddr: ["PGHOSTADDR"],
    port: ["PGPORT"],
    dbname: ["PGDATABASE"],
    user: ["PGUSERNAME", "PGUSER"],
    password: ["PGPASSWORD"],
    passfile: ["PGPASSFILE"],
    service: ["PGSERVICE"],
    servicefile: ["PGSERVICEFILE"],
    options: ["PGOPTIONS"],
    application_name: ["PGAPPNAME"],
    connect_timeout: ["PGCONNECT_TIMEOUT"],
    target_session_attrs: ["PGTARGETSESSIONATTRS"],
    channel_binding: ["PGCHANNELBINDING"],
    require_auth: ["PGREQUIREAUTH"],
    requirepeer: ["PGREQUIREPEER"],
    gssencmode: ["PGGSSENCMODE"],
    sslmode: ["PGSSLMODE", "PGSSL"],
    requiressl: ["PGREQUIRESSL"],
    sslnegotiation: ["PGSSLNEGOTIATION"],
    sslrootcert: ["PGSSLROOTCERT"],
    sslcert: ["PGSSLCERT"],
    sslkey: ["PGSSLKEY"],
    sslcertmode: ["PGSSLCERTMODE"],
    sslcrl: ["PGSSLCRL"],
    sslcrldir: ["PGSSLCRLDIR"],
    sslsni: ["PGSSLSNI"],
    ssl_min_protocol_version: ["PGSSLMINPROTOCOLVERSION"],
    ssl_max_protocol_version: ["PGSSLMAXPROTOCOLVERSION"],
  }),
);

export const LIBPQ_VARIABLES: readonly string[] = [...[...VARIABLES.values()].flat(), "PGSYSCONFDIR"];

/** Other clients' names for a parameter. */
export const ALIASES: ReadonlyMap<string, string> = new Map(
  Object.entries({ database: "dbname", db: "dbname", username: "user", sslca: "sslrootcert", assume_role: "role" }),
);

const HONOURED = new Set([
  ...VARIABLES.keys(),
  ...ALIASES.keys(),
  ...words("ssl sslpassword sslaccept sslidentity keepalives keepalives_idle unix_sock schema"),
]);

/** They tune another client's pool, caches or types. Without them a connection is no less safe. In lower case. */
const IGNORED = new Set(
  Object.values({
    libpq: `client_encoding fallback_application_name keepalives_interval keepalives_count tcp_user_timeout replication
      sslcompression sslkeylogfile krbsrvname gsslib gssdelegation load_balance_hosts min_protocol_version
      max_protocol_version scram_client_key scram_server_key oauth_issuer oauth_client_id oauth_client_secret
      oauth_scope tty authtype ssl_renegotiation_limit`,
    nodePostgres: `uselibpqcompat binary keepalive keepaliveinitialdelaymillis connectiontimeoutmillis idletimeoutmillis
      maxuses maxlifetimeseconds allowexitonidle poolsize enablechannelbinding parseinputdatesasutc`,
    postgresJs: `max max_pipeline prepare backoff cancel_timeout scheduler debug fetch_types infer publications slot
      idle_timeout max_lifetime keep_alive min queue_timeout query_timeout`,
    prisma: `pgbouncer connection_limit pool_timeout socket_timeout statement_cache_size max_connection_lifetime
      max_idle_connection_lifetime single_use_connections`,
    rails: `adapter pool encoding timeout checkout_timeout reaping_frequency prepared_statements statement_limit
      advisory_locks schema_search_path schema_order min_messages variables insert_returning template collation ctype
      reconnect replica database_tasks migrations_paths schema_dump schema_cache_path use_metadata_table query_cache
      connection_retries retry_deadline verify_timeout max_connections min_connections max_age pool_jitter seeds
      postgis_extension postgis_schema`,
    django: `currentschema conn_max_age conn_health_checks atomic_requests autocommit disable_server_side_cursors
      server_side_binding isolation_level engine`,
    sqlAlchemy: `prepared_statement_cache_size max_cached_statement_lifetime max_cacheable_statement_size command_timeout
      async_fallback prepare_threshold tcp_keepalive plugin`,
    phpAndJdbc: `charset serverversion prefix prefix_indexes preparethreshold targetservertype tcpkeepalive`,
    hosting: `supa workaround`,
  }).flatMap(words),
);

export const isHonoured = (name: string): boolean => HONOURED.has(name);

export const isKnownParameter = (name: string): boolean => HONOURED.has(name) || IGNORED.has(name.toLowerCase());
