package gitslug

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// Current returns the name of the git branch that the working folder or the CI job is about.
func Current(ctx context.Context) (string, error) {
	// A pull request's variable goes first: the job that cleans up after a merge has the target checked out.
	if name := firstSet(
		"GITHUB_HEAD_REF",
		"CI_MERGE_REQUEST_SOURCE_BRANCH_NAME", // GitLab
		"SYSTEM_PULLREQUEST_SOURCEBRANCH",     // Azure Pipelines
		"CHANGE_BRANCH",                       // Jenkins
		"TRAVIS_PULL_REQUEST_BRANCH",
		"DRONE_SOURCE_BRANCH",
		"CI_COMMIT_SOURCE_BRANCH", // Woodpecker
	); name != "" {
		return name, nil
	}
	name, err := checkedOut(ctx)
	if err == nil {
		return name, nil
	}
	if name := firstSet(
		"GITHUB_REF_NAME", "CI_COMMIT_BRANCH", "CI_COMMIT_REF_NAME", "BUILD_SOURCEBRANCH", "BRANCH_NAME",
		"TRAVIS_BRANCH", "CIRCLE_BRANCH", "BUILDKITE_BRANCH", "BITBUCKET_BRANCH", "VERCEL_GIT_COMMIT_REF",
	); name != "" {
		return name, nil
	}
	return "", err
}

func firstSet(variables ...string) string {
	for _, variable := range variables {
		if value := os.Getenv(variable); value != "" {
			return strings.TrimPrefix(value, "refs/heads/")
		}
	}
	return ""
}

func checkedOut(ctx context.Context) (string, error) {
	// --short would answer heads/NAME if a tag had the same name.
	output, err := exec.CommandContext(ctx, "git", "symbolic-ref", "--quiet", "HEAD").Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		if complaint, _, _ := strings.Cut(string(exit.Stderr), "\n"); complaint != "" {
			return "", fmt.Errorf("git: %s", strings.TrimPrefix(complaint, "fatal: "))
		}
		return "", errors.New("git's HEAD is detached")
	}
	return strings.TrimPrefix(strings.TrimSuffix(string(output), "\n"), "refs/heads/"), err
}
