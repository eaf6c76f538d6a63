import { api } from '../lib/api.js'
import { button, menu } from '../ui/buttons.js'
import { badge, pageHeader, table, time } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { checkbox, field, input } from '../ui/forms.js'
import { showToken } from '../ui/secrets.js'
import { revocationDialog } from './revocation.js'
import { person } from './team.js'
import { createToken } from './tokens.js'

/** @param {Context} context */
export async function usersPage(context) {
  /** @type {User[]} */
  const users = await api.list('/v1/users', { signal: context.signal })
  return [
    pageHeader('Users', 'Any user may create projects. Owners add them to other projects’ teams.', button('New user', () => createUser(context), { kind: 'primary', icon: 'plus' })),
    table(users, [
      { title: 'User', class: 'text', cell: (user) => person(user, user.id === context.me.id) },
      { title: 'Role', cell: (user) => (user.admin ? badge('admin', 'info') : badge('user')) },
      { title: 'Added', class: 'optional', cell: (user) => time(user.created_at) },
      { title: 'Actions', class: 'actions', cell: (user) => menu(`Actions for ${user.email}`, [
        { label: 'New token', action: () => createToken(context, `New token for ${user.email}`, { user_id: user.id }) },
        { label: 'Delete', danger: true, action: () => deleteUser(context, user) },
      ]) },
    ]),
  ]
}

/** @param {Context} context */
function createUser({ refresh }) {
  formDialog({
    title: 'New user',
    description: 'No mail is sent. You get their first token, to pass on.',
    fields: [
      field('Email', input('email', { required: true, inputmode: 'email', maxlength: 254, placeholder: 'dev@example.com' })),
      field('Name', input('name', { maxlength: 200, placeholder: 'Optional' })),
      checkbox('admin', 'Admin: owns every project, and manages users and policy'),
    ],
    submit: 'Create user',
    action: ({ email, name, admin }) => api.post('/v1/users', { email: email.trim(), name, admin: Boolean(admin) }),
    async done({ email, token, token_expires_at }) {
      await refresh()
      showToken(`The first token of ${email}`, token, token_expires_at)
    },
  })
}

/**
 * @param {Context} context
 * @param {User} user
 */
function deleteUser({ refresh }, user) {
  return revocationDialog(`/v1/users/${user.id}/access`, {}, {
    title: `Delete ${user.email}`,
    description: 'Their passwords end, with the tokens that they have or made. They leave every team, with the single-address network rules that they added.',
    confirm: user.email,
    submit: 'Delete user',
    action: (query) => api.delete(`/v1/users/${user.id}`, { query }),
    done: refresh,
  })
}
