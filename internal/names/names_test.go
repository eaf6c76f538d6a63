package names

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestNamesFollowTheContract(t *testing.T) {
	shop := Project{AppKey: "shop", Env: "prod"}
	for got, want := range map[string]string{
		shop.Database("main"):        "sq_shop_prod",
		shop.Database("add-coupons"): "sq_shop_prod_br_add-coupons",
		shop.Role(Owner):             "shop_prod_owner",
		shop.Role(ReadWrite):         "shop_prod_rw",
		shop.Role(ReadOnly):          "shop_prod_ro",
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if id := ProjectID.New(); !regexp.MustCompile(`^proj_[a-z0-9]{16}$`).MatchString(id) {
		t.Errorf("id = %q", id)
	}
}

func TestParseRoleInvertsRole(t *testing.T) {
	want := Project{AppKey: "my_dev_rw", Env: "staging"}
	for _, role := range Roles() {
		if project, got, ok := ParseRole(want.Role(role)); !ok || project != want || got != role {
			t.Errorf("ParseRole(%q) = %v, %v, %v", want.Role(role), project, got, ok)
		}
	}
	for _, name := range []string{"", "_", "postgres", "prod_rw", "shop_test_rw", "shop_prod_admin", "sh\xffop_prod_rw"} {
		if _, _, ok := ParseRole(name); ok {
			t.Errorf("ParseRole(%q) found a project", name)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	shop := Project{AppKey: "shop", Env: "prod"}
	roomy := Project{AppKey: strings.Repeat("a", 40), Env: "prod"}
	longest := Project{AppKey: strings.Repeat("a", 48), Env: "staging"}
	for _, c := range []struct {
		err  error
		want string
	}{
		{CheckAppKey("my_shop2"), ""},
		{CheckAppKey(longest.AppKey), ""},
		{CheckAppKey(longest.AppKey + "a"), "3 to 48"},
		{CheckAppKey("ab"), "3 to 48"},
		{CheckAppKey("Shop"), "lower-case"},
		{CheckAppKey("shop\n"), "lower-case"},
		{CheckAppKey("pg_shop"), "reserves"},
		{shop.CheckSlug("pr-42"), ""},
		{shop.CheckSlug("pr-"), "either end"},
		{shop.CheckSlug("a_b"), "hyphens"},
		{roomy.CheckSlug(strings.Repeat("b", 11)), ""},
		{roomy.CheckSlug(strings.Repeat("b", 12)), "at most 11 characters"},
		{longest.CheckSlug("main"), ""},
		{longest.CheckSlug("abc"), "shorter app_key"},
	} {
		if (c.err == nil) != (c.want == "") || c.err != nil && !strings.Contains(c.err.Error(), c.want) {
			t.Errorf("got %v, want %q", c.err, c.want)
		}
	}
}

func FuzzParseRole(f *testing.F) {
	f.Add("shop_prod_rw")
	f.Add("__")
	f.Fuzz(func(t *testing.T, name string) {
		if project, role, ok := ParseRole(name); ok && project.Role(role) != name {
			t.Fatalf("%q came back as %q", name, project.Role(role))
		}
	})
}

func TestDatabaseNameLeadsToEveryProjectThatCanHaveIt(t *testing.T) {
	for name, want := range map[string]string{
		"sq_my_shop_dev":            "[{my_shop dev}]",
		"sq_shop_prod_br_add-notes": "[{shop prod}]",
		"sq_shop_dev_br_prod":       "[{shop_dev_br prod} {shop dev}]",
		"sq_shop_dev_test":          "[]",
		"sq_\xff_dev":               "[]",
		"shop_dev":                  "[]",
	} {
		if got := fmt.Sprint(ParseDatabase(name)); got != want {
			t.Errorf("%q: got %s, want %s", name, got, want)
		}
	}
}
