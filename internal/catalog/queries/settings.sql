-- name: TrySetting :exec
-- Outside a transaction, the setting ends with this statement.
SELECT set_config(@name::text, @value::text, true);
