import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { mayConfigure, mayWorkOn } from '../lib/rights.js'
import { button, menu } from '../ui/buttons.js'
import { badge, card, status, table } from '../ui/content.js'
import { dialog, formDialog } from '../ui/dialogs.js'
import { checkbox, field, fieldError, input } from '../ui/forms.js'
import { urlList } from '../ui/secrets.js'
import { empty } from '../ui/states.js'
import { finish } from './backup-dialogs.js'
import { replicationCards } from './replication.js'

/** @param {BranchContext} context */
export async function rolesPage(context) {
  const { branch, signal } = context
  if (branch.hosting === 'shared') return empty('users', 'A shared branch has only owner, rw and ro', 'Further roles and logical replication take a branch with a dedicated server.')
  if (branch.status !== 'active') return empty('users', `This branch is ${branch.status === 'failed' ? 'not usable' : branch.status}`, 'Only an active branch has roles that work.')
  /** @type {BranchRole[]} */
  const roles = await api.list(`/v1/branches/${branch.id}/roles`, { signal })
  return [
    card({
      title: 'Database roles',
      description: 'Beside owner, rw and ro. Branches made from this one inherit them, with passwords of their own.',
      actions: mayConfigure(context) && button('Add a role', () => editRole(context, roles), { kind: 'primary', icon: 'plus' }),
    }, roles.length === 0 ? h('p', { class: 'muted' }, 'None has been added. Add one for an analyst, for a policy, or for a consumer of changes.') : table(roles, [
      { title: 'Name', class: 'text', cell: (role) => h('div', { class: 'row' }, h('code', null, role.name),
        !role.login && badge('no login'), role.replication && badge('replication', 'info'), role.status !== 'active' && status(role.status)) },
      { title: 'Reads schemas', class: 'text', cell: (role) => role.read_schemas.join(', ') || '–' },
      { title: 'Granted to', class: 'text optional', cell: (role) => role.grant_to.join(', ') || '–' },
      { title: 'Actions', class: 'actions', cell: (role) => actions(context, roles, role) },
    ])),
    replicationCards(context),
  ]
}

/**
 * @param {BranchContext} context
 * @param {BranchRole[]} roles
 * @param {BranchRole} role
 */
function actions(context, roles, role) {
  if (role.replication && !context.can('owner')) return null
  const active = role.status === 'active'
  const readURLs = async () => showURLs(await api.post(`/v1/branches/${context.branch.id}/roles`, { name: role.name }))
  return menu(`Actions for ${role.name}`, [
    active && role.login && mayWorkOn(context, context.branch) && { label: 'Show my URLs', action: readURLs },
    active && mayConfigure(context) && { label: 'Change', action: () => editRole(context, roles, role) },
    mayConfigure(context) && { label: 'Drop', danger: true, action: () => dropRole(context, role) },
  ])
}

/**
 * @param {BranchContext} context
 * @param {BranchRole[]} roles
 * @param {BranchRole} [role] Without one, it asks for a name.
 */
function editRole(context, roles, role) {
  const path = `/v1/branches/${context.branch.id}/roles`
  const members = ['owner', 'rw', 'ro', ...roles.filter((other) => other !== role && other.status === 'active').map(({ name }) => name)]
  formDialog({
    title: role ? `Change ${role.name}` : 'Add a role',
    description: role ? 'Changing its login or its replication ends its passwords.' : 'It has only these rights, and whatever the owner role grants it in SQL.',
    fields: [
      !role && field('Name', input('name', { required: true, maxlength: 63, placeholder: 'analyst' })),
      checkbox('login', 'Login: each person and service token gets a password for it', role?.login ?? true),
      field('Schemas that it reads', h('textarea', { name: 'read_schemas', rows: 2, spellcheck: 'false', autocapitalize: 'off' }, role?.read_schemas.join('\n')),
        'One on each line. This covers future tables too.'),
      h('fieldset', { class: 'plain' }, h('legend', null, 'Roles that may SET ROLE to it'),
        h('div', { class: 'row' }, members.map((name) => checkbox(`member ${name}`, h('code', null, name), role?.grant_to.includes(name))))),
      context.can('owner') && checkbox('replication', 'Replication: it can see every row that changes', role?.replication),
    ],
    submit: role ? 'Save role' : 'Add role',
    async action(values, onProgress) {
      const name = role?.name ?? values.name.trim()
      // The API would take it for a change, and the empty fields would take that role's rights away.
      if (!role && roles.some((other) => other.name === name)) throw fieldError('name', `There is a role ${name} already.`)
      const saved = await api.job('POST', path, {
        name,
        login: Boolean(values.login),
        replication: Boolean(values.replication),
        read_schemas: values.read_schemas.split('\n').map((line) => line.trim()).filter(Boolean),
        grant_to: members.filter((member) => values[`member ${member}`]),
      }, onProgress)
      return saved.login && !role?.login ? { ...await api.post(path, { name }), job: saved.job } : { name, job: saved.job }
    },
    async done(saved) {
      await finish(context, `${role ? 'Saved' : 'Added'} ${saved.name}.`, saved.job, async () => {
        await context.refresh()
        if (saved.database_url) showURLs(saved)
      })
    },
  })
}

/** @param {BranchRole} role */
function showURLs({ name, database_url: pooled = '', direct_url: direct = '' }) {
  const { list, reveal } = urlList([['Pooled URL', 'For queries.', pooled], ['Direct URL', 'For dumps and replication.', direct]])
  /** @type {HTMLDialogElement} */
  const element = dialog({ title: `Your URLs for ${name}`, description: 'The password is your own, and ends when your access does.', wide: true },
    list, h('div', { class: 'form' }, h('footer', null, reveal, button('Done', () => element.close(), { kind: 'primary' }))))
}

/**
 * @param {BranchContext} context
 * @param {BranchRole} role
 */
function dropRole(context, { name }) {
  formDialog({
    title: `Drop ${name}`,
    description: 'Its passwords and sessions end. If it owns objects or a policy names it, it stays in PostgreSQL without a login.',
    confirm: name,
    submit: 'Drop role',
    danger: true,
    action: (_, onProgress) => api.job('DELETE', `/v1/branches/${context.branch.id}/roles/${encodeURIComponent(name)}`, undefined, onProgress),
    done: ({ job }) => finish(context, `Removed ${name}.`, job),
  })
}
