import { api } from '../lib/api.js'
import { h } from '../lib/dom.js'
import { navigate, paths } from '../lib/router.js'
import { labelOf, teamRoles } from '../lib/vocabulary.js'
import { attempt, button, menu } from '../ui/buttons.js'
import { badge, pageHeader, table } from '../ui/content.js'
import { formDialog } from '../ui/dialogs.js'
import { choices, field, input } from '../ui/forms.js'
import { toast } from '../ui/toast.js'
import { revocationDialog } from './revocation.js'

/** @param {ProjectContext} context */
export async function teamPage(context) {
  const { project, me, can, signal } = context
  /** @type {Member[]} */
  const team = await api.list(`/v1/projects/${project.id}/team`, { signal })
  return [
    pageHeader('Team', 'Who can open this project. Admins count as owners of every project.',
      can('owner') && button('Add a member', () => setRole(context), { kind: 'primary', icon: 'plus' })),
    table(team, [
      { title: 'Member', class: 'text', cell: (member) => person(member, member.user_id === me.id) },
      { title: 'Role', cell: (member) => labelOf(teamRoles, member.role) },
      { title: 'Actions', class: 'actions', cell: (member) => can('owner') && menu(`Actions for ${member.email}`, [
        { label: 'Change role', action: () => setRole(context, member) },
        { label: 'Remove', danger: true, action: () => removeMember(context, member) },
      ]) },
    ]),
  ]
}

/**
 * @param {{name: string, email: string}} user
 * @param {boolean} isMe
 */
export function person({ name, email }, isMe) {
  return [h('div', { class: 'row' }, h('strong', null, name || email), isMe && badge('you')), name && h('div', { class: 'hint' }, email)]
}

/**
 * @param {ProjectContext} context
 * @param {Member} [member] Without one, it asks whom to add.
 */
function setRole(context, member) {
  const { project, refresh } = context
  const rank = (/** @type {string} */ role) => teamRoles.findIndex(([name]) => name === role)
  formDialog({
    title: member ? `Change the role of ${member.email}` : 'Add a member',
    fields: [
      !member && field('Email', input('email', { required: true, inputmode: 'email', placeholder: 'dev@example.com' }), 'Of a user whom an admin has added to the platform.'),
      choices('Role', 'role', teamRoles, member?.role ?? 'member'),
    ],
    submit: member ? 'Save role' : 'Add to the team',
    async action({ email, role }) {
      const address = member?.email ?? email.trim()
      /** @type {Member[]} */
      const team = await api.list(`/v1/projects/${project.id}/team`)
      // Adding someone again can demote them too.
      const present = team.find((other) => other.email.toLowerCase() === address.toLowerCase())
      if (present && rank(role) < rank(present.role)) return () => demote(context, present, role)
      await api.post(`/v1/projects/${project.id}/team`, { email: address, role })
      return refresh
    },
    done: (next) => attempt(next),
  })
}

/**
 * @param {ProjectContext} context
 * @param {Member} member
 * @param {string} role
 */
function demote({ project, refresh }, { user_id, email }, role) {
  return revocationDialog(`/v1/users/${user_id}/access`, { project_id: project.id, role }, {
    title: `Demote ${email} to ${role}`,
    description: `They lose the passwords that a ${role} may not have, and the service tokens that they made with more rights.`,
    submit: 'Demote',
    action: (query) => api.post(`/v1/projects/${project.id}/team`, { user_id, role }, { query }),
    done: refresh,
  })
}

/**
 * @param {ProjectContext} context
 * @param {Member} member
 */
function removeMember({ project, me, refresh }, member) {
  return revocationDialog(`/v1/users/${member.user_id}/access`, { project_id: project.id }, {
    title: `Remove ${member.email}`,
    description: 'Their passwords in this project end, with the service tokens and the network rules for single addresses that they added.',
    submit: 'Remove from the team',
    action: (query) => api.delete(`/v1/projects/${project.id}/team/${member.user_id}`, { query }),
    done(/** @type {{removed_rules: NetworkRule[]}} */ { removed_rules: rules }) {
      if (rules.length) toast(`These rules went with them: ${rules.map((rule) => rule.cidr).join(', ')}. Add back any that a server depends on.`, 'warn')
      return member.user_id === me.id && !me.admin ? navigate(paths.platform()) : refresh()
    },
  })
}
