package command

import (
	"cmp"
	"context"
	"errors"
	"os"
	"regexp"
	"strings"

	"github.com/agnivade/levenshtein"

	"axiomdb/cmd/axm/internal/client"
	"axiomdb/internal/names"
)

// An app_key may start with proj_ too.
var projectIDPattern = regexp.MustCompile(`^proj_[a-z2-7]{16}$`)

var (
	errNoBranch       = errors.New("has no branch")
	errNotABranchName = errors.New("is not the name of a branch")
)

func environments() []string { return []string{"dev", "staging", "prod"} }

// chosenProject names the current project, or is empty if the user has chosen none.
func (a *app) chosenProject() string {
	return cmp.Or(a.projectFlag, strings.TrimSpace(os.Getenv("AXIOMDB_PROJECT")), a.target.Project)
}

// project finds shop/prod, shop if it has one environment, or an id.
// Without a name it is the chosen project, or else the only one that the caller has.
func (a *app) project(ctx context.Context, name string) (client.Project, error) {
	typed := name != "" || a.projectFlag != ""
	if !typed && isBlank("AXIOMDB_PROJECT") {
		return client.Project{}, usagef("AXIOMDB_PROJECT is set, but empty").withHint("Give it a project, or unset it to use the one from `axm projects use`.")
	}
	name = strings.ToLower(cmp.Or(name, a.chosenProject()))
	if projectIDPattern.MatchString(name) {
		return client.Get[client.Project](ctx, a.api, client.Path("projects", name))
	}
	all, err := client.List[client.Project](ctx, a.api, client.Path("projects"), nil)
	if err != nil {
		return client.Project{}, err
	}
	var matches []client.Project
	var known, matched []string
	for _, project := range all {
		known = append(known, project.FullName())
		if name == "" || name == project.FullName() || name == project.AppKey {
			matches, matched = append(matches, project), append(matched, project.FullName())
		}
	}
	switch {
	case len(matches) == 1:
		return matches[0], nil
	case name == "" && len(all) == 0:
		err = failf(exitNotFound, "you have no project").withHint("Create one with `axm projects create shop/dev`, or ask an owner to add you to theirs.")
	case name == "":
		err = usagef("no project is chosen").withHint("Pass --project, or choose one with `axm projects use`. `axm projects list` shows them.")
	case len(matches) > 1:
		err = usagef("%s has several environments", name).withHint("Name one of %s.", strings.Join(matched, ", "))
	case !typed && os.Getenv("AXIOMDB_PROJECT") != "":
		err = failf(exitNotFound, "you have no project %q, which AXIOMDB_PROJECT names", name).withHint("%s`axm projects list` shows your projects.", suggest(name, known))
	case !typed:
		err = failf(exitNotFound, "you have no project %q, which was the current one", name).withHint("Choose another with `axm projects use`.")
	default:
		err = failf(exitNotFound, "you have no project %q", name).withHint("%s`axm projects list` shows your projects.", suggest(name, known))
	}
	return client.Project{}, err
}

// splitBranch takes shop/prod/add-coupons, shop/prod (its main) or add-coupons apart. The project may be empty.
func splitBranch(name string) (project, slug string, err error) {
	parts := strings.Split(name, "/")
	last := parts[len(parts)-1]
	_, notEnv := choose(last, environments())
	switch {
	case len(parts) == 1:
		return "", cmp.Or(name, names.MainSlug), nil
	case len(parts) == 2 && notEnv == nil && parts[0] != "":
		return name, names.MainSlug, nil
	case len(parts) == 2 && projectIDPattern.MatchString(parts[0]) && last != "":
		return parts[0], last, nil
	case len(parts) == 3 && last != "":
		return parts[0] + "/" + parts[1], last, nil
	}
	return "", "", usagef("%q %w", name, errNotABranchName).withHint("Write add-coupons or shop/prod/add-coupons. A branch's own name has no slash.")
}

// branch finds a branch by a name as splitBranch takes it, or by its id. Without a name it is the current project's main.
func (a *app) branch(ctx context.Context, name string) (client.Branch, error) {
	if isBranchID(name) {
		return client.Get[client.Branch](ctx, a.api, client.Path("branches", name))
	}
	projectName, slug, err := splitBranch(strings.ToLower(name))
	if err != nil {
		return client.Branch{}, err
	}
	project, err := a.project(ctx, projectName)
	if client.HasCode(err, "FORBIDDEN") {
		return a.branchOfToken(ctx, name, err)
	}
	if err != nil {
		return client.Branch{}, err
	}
	return a.branchIn(ctx, project.ID, slug)
}

func isBranchID(name string) bool {
	return strings.HasPrefix(name, string(names.BranchID)) && name != "br_main" && !strings.Contains(name, "/")
}

// isMissingBranch tells a branch that is not there from a project that is not, which is more likely a mistake.
func isMissingBranch(name string, err error) bool {
	return errors.Is(err, errNoBranch) || (isBranchID(name) && client.HasCode(err, "NOT_FOUND"))
}

// branchIn finds a branch of one project, by any of its names.
func (a *app) branchIn(ctx context.Context, projectID, name string) (client.Branch, error) {
	all, err := a.branches(ctx, projectID)
	if err != nil {
		return client.Branch{}, err
	}
	var slugs []string
	place := "the project"
	for _, branch := range all {
		if isCalled(branch, name) {
			return branch, nil
		}
		slugs, place = append(slugs, branch.Slug), branch.ProjectName()
	}
	return client.Branch{}, failf(exitNotFound, "%s %w %q", place, errNoBranch, name).withHint("%s`axm branches list` shows its branches.", suggest(name, slugs))
}

// setBranchID sets a field to the id of the project's branch of this name, unless the name was left out.
func (a *app) setBranchID(ctx context.Context, body client.Fields, field, projectID, name string) error {
	if name == "" {
		return nil
	}
	branch, err := a.branchIn(ctx, projectID, name)
	body[field] = branch.ID
	return err
}

// slugs returns a function that names the project's branches by their ids. It gives back an id that it cannot name.
func (a *app) slugs(ctx context.Context, projectID string) func(id string) string {
	all, _ := a.branches(ctx, projectID) // Ids will do.
	known := map[string]string{}
	for _, branch := range all {
		known[branch.ID] = branch.Slug
	}
	return func(id string) string { return cmp.Or(known[id], id) }
}

func (a *app) branches(ctx context.Context, projectID string) ([]client.Branch, error) {
	return client.List[client.Branch](ctx, a.api, client.Path("projects", projectID, "branches"), nil)
}

func isCalled(branch client.Branch, name string) bool {
	name = strings.ToLower(name)
	return name == branch.ID || name == branch.Slug || name == branch.FullName() ||
		(branch.Slug == names.MainSlug && (name == "br_main" || name == branch.ProjectName()))
}

// branchOfToken serves a branch token, which can list nothing. Other callers get refusal.
func (a *app) branchOfToken(ctx context.Context, name string, refusal error) (client.Branch, error) {
	me, err := client.Get[client.Identity](ctx, a.api, client.Path("me"))
	if err != nil || me.BranchID == "" {
		return client.Branch{}, refusal
	}
	branch, err := client.Get[client.Branch](ctx, a.api, client.Path("branches", me.BranchID))
	if err != nil {
		return client.Branch{}, err
	}
	chosen := strings.ToLower(a.chosenProject())
	inProject := strings.Contains(name, "/") || chosen == "" || chosen == branch.ProjectID || strings.HasPrefix(branch.FullName(), chosen+"/")
	if !inProject || (name != "" && !isCalled(branch, name)) {
		return client.Branch{}, failf(exitNotFound, "this token opens only %s", branch.FullName())
	}
	return branch, nil
}

// suggest returns a sentence with the known name that is most like a mistyped one, or "".
func suggest(name string, known []string) string {
	best, least := "", 3
	for _, candidate := range known {
		if distance := levenshtein.ComputeDistance(name, candidate); distance < least {
			best, least = candidate, distance
		}
	}
	if best == "" {
		return ""
	}
	return "Did you mean " + best + "? "
}

// theOne returns the only match for what the user named. The command lists the candidates.
func theOne[T any](matches []T, what, command string) (match T, err error) {
	switch len(matches) {
	case 0:
		return match, failf(exitNotFound, "there is no %s", what).withHint("`%s` shows what there is.", command)
	case 1:
		return matches[0], nil
	}
	return match, usagef("there is more than one %s", what).withHint("Name one by its id, which `%s` shows.", command)
}
