import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { labelOf, teamRoles } from '../lib/vocabulary.js'
import { button } from '../ui/buttons.js'
import { badge, card, pageHeader, table, time } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { choices, field, input, select } from '../ui/forms.js'
import { showToken } from '../ui/secrets.js'
import { empty } from '../ui/states.js'
import { revocationDialog } from './revocation.js'

const dayMs = 86_400_000

/** @type {[string, string, string][]} */
const serviceRoles = [['ci', 'CI', 'Makes schema-only branches, and uses only those that CI made. It cannot read main’s passwords.'], ...teamRoles]

/** @param {ProjectContext} context */
export async function serviceTokensPage(context) {
  const { project, can, signal } = context
  if (!can('owner')) return empty('lock', 'Only owners manage a project’s tokens')
  const query = { kind: 'service', project_id: project.id }
  const [tokens, expired] = await Promise.all([api.list('/v1/tokens', { query, signal }), api.list('/v1/tokens', { query: { ...query, expired: 'true' }, signal })])
  /** @type {import('../ui/content.js').Column<Token>} */
  const role = { title: 'Role', cell: (token) => labelOf(serviceRoles, token.role ?? '') }
  const create = () => createToken(context, 'New service token', { project_id: project.id }, choices('Role', 'role', serviceRoles, 'ci'))
  return [
    pageHeader('Service tokens', 'For pipelines and servers. Each opens this project alone.', button('New token', create, { kind: 'primary', icon: 'plus' })),
    tokens.length === 0
      ? empty('key', 'No service tokens', 'With a CI token, a pipeline can make a branch for each pull request.')
      : tokenTable(context, tokens, role),
    expired.length > 0 && card({ title: 'Expired tokens', description: 'Their database passwords work until you revoke them.' }, tokenTable(context, expired, role)),
  ]
}

/** @param {Context} context */
export async function userTokensPage(context) {
  const { me, signal } = context
  /** @type {[Token[], User[]]} */
  const [tokens, users] = await Promise.all([api.list('/v1/tokens', { query: { kind: 'user' }, signal }), me.admin ? api.list('/v1/users', { signal }) : []])
  const emails = new Map(users.map((user) => [user.id, user.email]))
  return [
    pageHeader('User tokens', ['A token signs its user in here and with ', h('code', null, 'axm login'), '.'],
      button('New token', () => createToken(context, 'New token', {}), { kind: 'primary', icon: 'plus' })),
    tokenTable(context, tokens, { title: 'User', class: 'text', cell: (token) => emails.get(token.user_id ?? '') ?? me.email }),
  ]
}

/**
 * @param {Context} context
 * @param {Token[]} tokens
 * @param {import('../ui/content.js').Column<Token>} holder
 */
function tokenTable(context, tokens, holder) {
  return table(tokens, [
    { title: 'Name', class: 'text', cell: (token) => h('div', { class: 'row' }, h('strong', null, token.name), token.id === context.me.token_id && badge('this session', 'good')) },
    holder,
    { title: 'Created', class: 'optional', cell: (token) => time(token.created_at) },
    { title: 'Expires', class: 'optional', cell: (token) => h('span', { class: Date.parse(token.expires_at) - Date.now() < 7 * dayMs && 'toned warn' }, time(token.expires_at)) },
    { title: 'Actions', class: 'actions', cell: (token) => button('Revoke', () => revokeToken(context, token), { kind: 'quiet', small: true, name: `Revoke ${token.name}` }) },
  ])
}

/**
 * @param {Context} context
 * @param {string} title
 * @param {{project_id?: string, user_id?: string}} holder
 * @param {Child} [moreFields]
 */
export function createToken({ refresh }, title, holder, moreFields) {
  formDialog({
    title,
    fields: [
      field('Name', input('name', { required: true, maxlength: 200, placeholder: holder.project_id ? 'pull requests' : 'laptop' })),
      moreFields,
      field('Expires', select('expires_in', [['1d', 'In 1 day'], ['7d', 'In 7 days'], ['30d', 'In 30 days'], ['', 'In 90 days at most'], ['1y', 'In 1 year']], ''),
        'It cannot outlive the token that you signed in with, unless that is the server’s own admin token. After single sign-on, a service token can.'),
    ],
    submit: 'Create token',
    action: (values) => api.post('/v1/tokens', { ...values, ...holder, expires_in: values.expires_in || undefined }),
    async done({ name, token, expires_at }) {
      await refresh()
      showToken(`The token “${name}”`, token, expires_at)
    },
  })
}

/**
 * @param {Context} context
 * @param {Token} token
 */
function revokeToken({ me, refresh }, token) {
  return revocationDialog(`/v1/tokens/${token.id}/access`, {}, {
    title: `Revoke “${token.name}”`,
    description: token.id === me.token_id
      ? 'You signed in with this token, so you will be signed out and need another to come back.'
      : 'It stops working at once, with all that is listed here.',
    submit: 'Revoke token',
    action: (query) => api.delete(`/v1/tokens/${token.id}`, { query }),
    done: refresh,
  })
}
