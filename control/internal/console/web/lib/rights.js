// Whether to offer what depends on the branch as well as on the role. The API has the last word.

/**
 * Whether the caller may change a branch and see inside it. A ci token may if a ci token made it.
 * The API does not tell the role of the token that made a branch, so any service token counts.
 * @param {ProjectContext} context
 * @param {Branch} branch
 */
export function mayWorkOn({ role, can }, branch) {
  return can('member') || (role === 'ci' && !branch.protected && branch.created_by.startsWith('tok_'))
}

/** @param {BranchContext} context */
export function mayWatch(context) {
  return context.can('viewer') || mayWorkOn(context, context.branch)
}

/**
 * Whether the caller may change the branch's settings and extensions.
 * @param {BranchContext} context
 */
export function mayConfigure(context) {
  return context.branch.protected ? context.can('owner') : mayWorkOn(context, context.branch)
}
