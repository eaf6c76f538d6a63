// Package sqlconsole does what a web SQL editor needs in a branch's database. Each
// function takes a tenant.Login, and its result is the answer of a route.
//
//   - Run runs a user's SQL. Pass the login of the role that was asked for.
//   - Tables lists a page of tables, and Extensions the extensions. Any role sees them all.
//
// SQL that fails or meets a limit is not an error of Run: the Result says what ran,
// what was undone and why. The errors are an *InputError (400), those of package
// tenant, and the context's. The caller checks permissions, the network policy and
// the branch's status, and sets Query.ReadOnly where the gateway would.
package sqlconsole
