package cluster_test

import (
	"errors"
	"regexp"
	"testing"

	"axiomdb/dbctl/internal/cluster"
	ct "axiomdb/dbctl/internal/cluster/clustertest"
)

func TestSettingsChangeTogetherOrNotAtAll(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		change := func(changes map[string]*string) error {
			return f.Cluster.ChangeSettings(t.Context(), f.Project, f.Main, changes)
		}
		const shown = `SELECT concat_ws('|', current_setting('search_path'), current_setting('lock_timeout'), current_setting('DateStyle'))`
		ct.Must(t, change(map[string]*string{"search_path": new(`$user, App,"Two, ""words"" '\"`), "lock_timeout": new("5s"), "datestyle": new("ISO, DMY")}))
		for name, value := range map[string]string{
			"timezone": "Mars/Olympus", "search_path": `a b`, "statement_timeout": "1'; DROP ROLE x; --", "shared_buffers": "1GB",
			"no_such_setting": "1", `x" TO 1; --`: "1", "work_mem": "4MB\x00", "": "1",
		} {
			if err := change(map[string]*string{"datestyle": nil, name: &value}); !errors.Is(err, cluster.ErrRefused) {
				t.Errorf("%q = %q gave %v, want ErrRefused", name, value, err)
			}
		}
		ct.Want(t, f.ReadOnly(f.Main), `"$user", app, "Two, ""words"" '\"|5s|ISO, DMY`, shown)
		ct.Must(t, change(map[string]*string{"search_path": new(""), "lock_timeout": nil}))
		ct.Want(t, f.ReadOnly(f.Main), `""|0|ISO, DMY`, shown)
	})
}

func FuzzListSetting(f *testing.F) {
	f.Add(`$user, App,"Two, ""words"" '\"`)
	f.Fuzz(func(t *testing.T, value string) {
		sql, err := cluster.Setting{Name: "search_path", Value: value}.SQL()
		if err == nil && !constants.MatchString(sql) || err != nil && !errors.Is(err, cluster.ErrRefused) {
			t.Errorf("got %s, %v", sql, err)
		}
	})
}

var constants = regexp.MustCompile(`^(E'([^'\\]|''|\\\\)*'(, |$))+$`)

func TestExtensionIsInstalledOnceOrRefused(t *testing.T) {
	ct.EachAdmin(t, func(t *testing.T, f *ct.Fixture) {
		install := func(name, schema string) (cluster.Extension, error) {
			return f.Cluster.InstallExtension(t.Context(), f.Project, f.Main, name, schema)
		}
		for _, schema := range []string{`Odd "one"`, "other"} {
			if x, err := install("citext", schema); err != nil || x.Schema != `Odd "one"` || x.Version == "" {
				t.Fatalf("got %+v, %v", x, err)
			}
		}
		ct.Want(t, f.ReadOnly(f.Main), "a", `SELECT 'a'::"Odd ""one""".citext::text`)
		for name, schema := range map[string]string{"missing": "", `x"; --`: "", "earthdistance": "", "hstore": "pg_reserved", "": ""} {
			if _, err := install(name, schema); !errors.Is(err, cluster.ErrRefused) {
				t.Errorf("%q in %q gave %v, want ErrRefused", name, schema, err)
			}
		}
		_, err := install("pgstattuple", "")
		owner := f.Owner(f.Main)
		if ct.Value[bool](t, owner, `SELECT rolsuper FROM pg_database JOIN pg_roles r ON r.oid = datdba WHERE datname = current_database()`) {
			ct.Must(t, err)
		} else if !errors.Is(err, cluster.ErrRefused) {
			t.Errorf("an untrusted extension gave %v, want ErrRefused", err)
		}
		ct.Want(t, owner, 0, `SELECT count(*) FROM pg_namespace WHERE nspname ~ '^axiomdb|^other'`)
	})
}
