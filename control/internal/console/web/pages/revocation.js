// Taking access away: what would end, the choice for passwords that production uses, and what has ended.
import { api, ApiError } from '../lib/api.js'
import { fill, h } from '../lib/dom.js'
import { plural, relative } from '../lib/format.js'
import { badge, notice, table, time } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { field, select } from '../ui/forms.js'
import { toast } from '../ui/toast.js'

/** @type {[string, string][]} */
const overlaps = [['', 'Choose a time'], ['0s', 'At once'], ['1h', 'In 1 hour'], ['24h', 'In 24 hours'], ['7d', 'In 7 days'], ['30d', 'In 30 days']]

/**
 * A form dialog that lists what would end. Its action passes the query on to the API, and gets an answer with `ended`.
 * @param {string} path One of the API's lists of access.
 * @param {Record<string, string>} filter
 * @param {Omit<import('../ui/dialogs.js').FormDialogOptions, 'action'> & {action: (query: {overlap?: string}) => Promise<{id?: string, ended?: Access}>}} options
 */
export async function revocationDialog(path, filter, { action, done, ...options }) {
  const load = () => api.get(path, { query: filter })
  // With the focus on the first field, a long list would open scrolled to its end.
  const preview = h('div', { class: 'stack', tabindex: -1, autofocus: true }, accessView(await load()))
  formDialog({
    ...options,
    wide: true,
    danger: true,
    fields: preview,
    async action({ overlap }) {
      try {
        return await action({ overlap })
      } catch (error) {
        if (!(error instanceof ApiError && error.body.error === 'PASSWORD_IN_USE')) throw error
        fill(preview, accessView(await load()))
        throw new Error('Production has begun to use one of these passwords, so nothing was changed. Choose when they stop.')
      }
    },
    done(answer) {
      if (answer.ended) announce(answer.ended, answer.id)
      return done?.(answer)
    },
  })
}

/** @param {Access} access */
function accessView({ passwords, tokens, console_sessions: sessions, shared_passwords: shared }) {
  if (passwords.length + tokens.length + shared.length === 0) return h('p', { class: 'muted' }, 'No password or token ends with this.')
  // Each reading of credentials leaves three branch tokens, and few are ever used.
  const listed = tokens.filter((token) => token.kind !== 'branch' || token.last_used_at)
  const others = [tokens.length > listed.length && plural(tokens.length - listed.length, 'unused branch token'), sessions > 0 && plural(sessions, 'console session')].filter(Boolean)
  return [
    passwords.length > 0 && [h('h3', null, 'Passwords that end'), passwordTable(passwords)],
    listed.length > 0 && [h('h3', null, 'Tokens that end at once'), table(listed, [
      { title: 'Token', class: 'text', cell: ({ name, kind, role }) => [h('strong', null, name), h('p', { class: 'hint' }, `${kind} token`, role && `, ${role}`)] },
      lastUse,
    ])],
    others.length > 0 && h('p', { class: 'hint' }, `It also ends ${others.join(' and ')}.`),
    shared.length > 0 && [
      h('h3', null, 'Shared passwords that do not end'),
      h('p', { class: 'hint' }, 'They have read these. Rotate them on each branch’s Connect page.'),
      passwordTable(shared),
    ],
    passwords.some((password) => password.in_production) && overlapField(),
  ]
}

/** @type {import('../ui/content.js').Column<LastUse>} */
const lastUse = {
  title: 'Last used',
  class: 'text',
  cell: ({ last_used_at: at, last_used_from: from, last_used_by: by }) =>
    (at ? [time(at), h('p', { class: 'hint' }, `from ${from}`, by && ` by ${by}`)] : h('span', { class: 'muted' }, 'No known use')),
}

/** @param {HeldPassword[]} passwords */
function passwordTable(passwords) {
  // An application's password must not hide below dozens that nobody uses.
  const lastUsedAt = (/** @type {HeldPassword} */ password) => Date.parse(password.last_used_at ?? '') || 0
  const ordered = [...passwords].sort((a, b) => Number(b.in_production) - Number(a.in_production) || lastUsedAt(b) - lastUsedAt(a))
  return table(ordered, [
    { title: 'Password', class: 'text', cell: (password) => [
      h('div', { class: 'row' }, h('strong', null, `${password.app_key}/${password.env}/${password.slug}`), h('code', null, password.role),
        password.in_production && badge('in production', 'bad')),
      h('p', { class: 'hint' }, password.holder),
    ] },
    lastUse,
  ])
}

function overlapField() {
  const choice = select('overlap', overlaps)
  choice.required = true
  return [
    notice('warn', 'In the last hour, production has used a password that this ends. Give that application a service token’s URLs before the password stops.'),
    field('The passwords stop', choice, 'Their connections close then. Tokens and sessions end at once.'),
  ]
}

/**
 * @param {Access} ended
 * @param {string} [subjectID] That of a token which the user has just named.
 */
function announce({ passwords, passwords_expire_at: end, tokens, shared_passwords: shared }, subjectID) {
  const revoked = tokens.filter(({ id, kind }) => kind !== 'branch' && id !== subjectID).map(({ name }) => `“${name}”`)
  const later = end && Date.parse(end) - Date.now() > 60_000
  const parts = [
    revoked.length > 0 && `Revoked the ${revoked.length > 1 ? 'tokens' : 'token'} ${revoked.join(', ')}.`,
    passwords.length > 0 && `${plural(passwords.length, 'password')} ${later ? `will stop ${relative(end)}` : 'stopped'}.`,
    shared.length > 0 && 'Shared passwords that they have read work until you rotate them.',
  ].filter(Boolean)
  if (parts.length > 0) toast(parts.join(' '), shared.length > 0 ? 'warn' : 'good')
}
