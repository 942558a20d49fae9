-- Times are milliseconds since 1970, from the library's clock.

-- A release that knows migration "needs", or a later one, can use the schema.
CREATE TABLE {schema}.auth_migrations (
    version bigint PRIMARY KEY,
    needs   bigint NOT NULL
);

CREATE TABLE {schema}.auth_users (
    id      text COLLATE "C" PRIMARY KEY,
    version bigint NOT NULL,
    data    bytea NOT NULL
);

CREATE TABLE {schema}.auth_user_keys (
    key     text COLLATE "C" PRIMARY KEY,
    user_id text COLLATE "C" NOT NULL REFERENCES {schema}.auth_users ON DELETE CASCADE
);
CREATE INDEX auth_user_keys_user_id ON {schema}.auth_user_keys (user_id);

-- The sweep looks at a session again at sweep_at, which is never after
-- expires_at. An index on expires_at itself would be written by every refresh.
-- The spare room lets a refresh keep the row on its page.
CREATE TABLE {schema}.auth_sessions (
    version     bigint NOT NULL,
    generation  bigint NOT NULL,
    rotated_at  bigint NOT NULL,
    expires_at  bigint NOT NULL,
    deadline    bigint NOT NULL,
    sweep_at    bigint NOT NULL,
    user_id     text COLLATE "C" NOT NULL,
    id          text COLLATE "C" NOT NULL,
    secret_hash bytea NOT NULL,
    retry_hash  bytea NOT NULL,
    data        bytea NOT NULL,
    PRIMARY KEY (user_id, id)
) WITH (fillfactor = 80);
CREATE INDEX auth_sessions_sweep_at ON {schema}.auth_sessions (sweep_at);

CREATE TABLE {schema}.auth_tickets (
    key        text COLLATE "C" PRIMARY KEY,
    expires_at bigint NOT NULL,
    data       bytea NOT NULL
);
CREATE INDEX auth_tickets_expires_at ON {schema}.auth_tickets (expires_at);

CREATE TABLE {schema}.auth_counters (
    key        text COLLATE "C" PRIMARY KEY,
    expires_at bigint NOT NULL,
    count      bigint NOT NULL
) WITH (fillfactor = 80);
CREATE INDEX auth_counters_expires_at ON {schema}.auth_counters (expires_at);

-- One row: the end of the change log. Each append gives it a new random mark.
CREATE TABLE {schema}.auth_change_head (
    id            bigint PRIMARY KEY CHECK (id = 1),
    seq           bigint NOT NULL,
    mark          text COLLATE "C" NOT NULL,
    previous_mark text COLLATE "C" NOT NULL
);

CREATE TABLE {schema}.auth_changes (
    seq           bigint PRIMARY KEY,
    expires_at    bigint NOT NULL,
    previous_mark text COLLATE "C" NOT NULL,
    user_id       text COLLATE "C" NOT NULL
);
CREATE INDEX auth_changes_expires_at ON {schema}.auth_changes (expires_at);

INSERT INTO {schema}.auth_migrations (version, needs) VALUES (1, 1);
