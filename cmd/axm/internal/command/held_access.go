package command

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/cmd/axm/internal/render"
)

// heldAccess is what ends with a user, a seat or a token, and the shared passwords that do not.
type heldAccess struct {
	client.Original
	Passwords         []heldPassword `json:"passwords"`
	PasswordsExpireAt time.Time      `json:"passwords_expire_at"`
	Tokens            []heldToken    `json:"tokens"`
	ConsoleSessions   int            `json:"console_sessions"`
	SharedPasswords   []heldPassword `json:"shared_passwords"`
}

type lastUse struct {
	At   time.Time `json:"last_used_at"`
	From string    `json:"last_used_from"`
	By   string    `json:"last_used_by"`
}

type heldPassword struct {
	lastUse
	AppKey       string `json:"app_key"`
	Env          string `json:"env"`
	Slug         string `json:"slug"`
	Role         string `json:"role"`
	Holder       string `json:"holder"`
	InProduction bool   `json:"in_production"`
}

type heldToken struct {
	lastUse
	ID        string `json:"id"`
	Kind      string `json:"kind"`
	Name      string `json:"name"`
	UserID    string `json:"user_id"`
	ProjectID string `json:"project_id"`
	Role      string `json:"role"`
}

func (p heldPassword) branch() string { return p.AppKey + "/" + p.Env + "/" + p.Slug }

func (h heldAccess) isEmpty() bool {
	return len(h.Passwords)+len(h.Tokens)+len(h.SharedPasswords) == 0
}

func (a *app) heldAccess(ctx context.Context, path string, query url.Values) (heldAccess, error) {
	return client.Do[heldAccess](ctx, a.api, client.Request{Method: http.MethodGet, Path: path, Query: query})
}

func (a *app) printAccess(ctx context.Context, path string, query url.Values) error {
	held, err := a.heldAccess(ctx, path, query)
	if err != nil {
		return err
	}
	return a.out.Result(held, func() { a.showAccess(ctx, a.out, held) })
}

// showAccess only counts unused branch tokens, since each reading of credentials leaves three.
func (a *app) showAccess(ctx context.Context, out *render.Printer, held heldAccess) {
	if held.isEmpty() {
		out.Hint("No password or token would end.")
		return
	}
	var rows []render.Row
	add := func(kind, holder, opens, role string, use lastUse, remark string) {
		when := render.Time(use.At)
		when.Text = cmp.Or(when.Text, "no known use")
		rows = append(rows, render.Row{
			render.Name(kind), holder, opens, role, when, render.ID(use.From), use.By, render.Cell{Text: remark, Plain: remark, Style: render.Red, Whole: true},
		})
	}
	addPasswords := func(kind string, passwords []heldPassword) {
		for _, p := range passwords {
			remark := ""
			if p.InProduction {
				remark = "in production"
			}
			add(kind, p.Holder, p.branch(), p.Role, p.lastUse, remark)
		}
	}
	addPasswords("password", held.Passwords)
	listed := slices.DeleteFunc(slices.Clone(held.Tokens), func(t heldToken) bool { return t.Kind == "branch" && t.At.IsZero() })
	known := a.holderNames(ctx)
	for _, t := range listed {
		id := cmp.Or(t.ProjectID, t.UserID)
		add(t.Kind+" token", t.Name, cmp.Or(known[id], id), t.Role, t.lastUse, "")
	}
	addPasswords("shared password", held.SharedPasswords)
	if len(rows) > 0 {
		out.Table([]string{"KIND", "NAME", "FOR", "ROLE", "LAST USED", "FROM", "BY", ""}, rows)
	}
	if unused := len(held.Tokens) - len(listed); unused > 0 {
		out.Hint("And %s with no known use.", render.Count(unused, "branch token"))
	}
	if held.ConsoleSessions > 0 {
		out.Hint("And %s.", render.Count(held.ConsoleSessions, "console session"))
	}
	if len(held.SharedPasswords) > 0 {
		out.Hint("Shared passwords do not end. Only `axm credentials rotate` stops them.")
	}
}

// showEnded leaves out the token with the id alreadyShown, which the line before has named.
func (a *app) showEnded(ended heldAccess, alreadyShown string) {
	branchTokens := 0
	for _, t := range ended.Tokens {
		switch {
		case t.ID == alreadyShown:
		case t.Kind == "branch":
			branchTokens++
		default:
			a.out.Done("Revoked the %s token %s (%s).", t.Kind, t.Name, t.ID)
		}
	}
	if branchTokens > 0 {
		a.out.Done("Revoked %s.", render.Count(branchTokens, "branch token"))
	}
	if len(ended.Passwords) > 0 {
		passwords := render.Count(len(ended.Passwords), "database password")
		if time.Until(ended.PasswordsExpireAt) > time.Second {
			a.out.Done("%s will end %s.", passwords, render.Time(ended.PasswordsExpireAt).Text)
		} else {
			a.out.Done("Ended %s.", passwords)
		}
	}
	var rotations []string
	for _, p := range ended.SharedPasswords {
		rotations = append(rotations, fmt.Sprintf("`axm credentials rotate %s`", p.branch()))
	}
	for _, rotation := range distinct(rotations) {
		a.out.Warn("shared passwords that they have read keep working until you run %s", rotation)
	}
}
