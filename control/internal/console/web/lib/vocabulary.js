// The API's enumerations in the words that people read.

/** @type {[string, string][]} */
export const lifespans = [['7d', '7 days'], ['1m', '30 days'], ['6m', '180 days'], ['1y', '1 year'], ['forever', 'Forever']]

/** @type {[string, string, string][]} */
export const networkModes = [
  ['restricted', 'Restricted', 'Both ports admit only the addresses in the rules.'],
  ['public_runtime', 'Public pooled port', 'The pooled port admits any address. The direct port follows the rules.'],
  ['public_all', 'Public', 'Both ports admit any address. TLS and a password are still needed.'],
]

/** @type {[Hosting, string, string][]} */
export const hostings = [
  ['dedicated', 'Dedicated', 'A PostgreSQL server of its own, which sleeps when idle and cannot disturb other branches.'],
  ['shared', 'Shared', 'A database in a cluster that other branches use too. It never sleeps.'],
]

/** @type {[string, string][]} */
export const copyMethods = [
  ['reflink', 'Reflinks, which share blocks'], ['files', 'A copy of the files'], ['template', 'A template database'], ['stream', 'Dump and restore'],
]

/** @type {[string, string][]} */
export const holdings = [['schema', 'No real rows'], ['masked', 'Masked rows'], ['real', 'Real rows']]

export const sleepAfterHint = 'For how long a dedicated server runs without a statement: such as 90s, 5min or 2h, or never.'

/** @type {[string, string, string][]} */
export const teamRoles = [
  ['viewer', 'Viewer', 'Sees branches, metrics and the audit trail, but no passwords and no rows.'],
  ['developer', 'Developer', 'Also makes and uses branches without real rows, and sees main’s schema.'],
  ['member', 'Member', 'Also reads and changes real rows, main’s included, and copies them into branches.'],
  ['owner', 'Owner', 'Also changes the settings, the team and the tokens, and can delete the project.'],
]

/**
 * @param {string[][]} options
 * @param {string} value
 */
export function labelOf(options, value) {
  return options.find(([candidate]) => candidate === value)?.[1] ?? value
}
