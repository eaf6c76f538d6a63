paths:
  /v1/projects/{id}/team:
    post:
      operationId: setTeamMember
      tags: [Team]
      summary: Add a user to the team, or change their role
      description: Owners only. Name the user by user_id or by email. A demotion ends what the new role may not have.
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/overlap"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/NewSeat"}
      responses:
        "200":
          description: A member who was on the team before.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Seat"}
        "201":
          description: The new member.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Seat"}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: listTeamMembers
      tags: [Team]
      summary: List the team with its members' names, in the order in which they joined
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: One page of members.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [data, pagination]
                properties:
                  data: {type: array, items: {$ref: "#/components/schemas/NamedMember"}}
                  pagination: {$ref: "#/components/schemas/Pagination"}
        default: {$ref: "#/components/responses/Error"}
  /v1/projects/{id}/team/{user_id}:
    delete:
      operationId: removeTeamMember
      tags: [Team]
      summary: Remove a member, with the single-address rules that they added
      description: Owners only, and never the last one. The member's passwords and tokens in the project end too.
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: user_id, in: path, required: true, schema: {type: string}}
        - $ref: "#/components/parameters/overlap"
      responses:
        "200":
          description: The former member.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/VacatedSeat"}
        default: {$ref: "#/components/responses/Error"}
components:
  schemas:
    TeamRole: {type: string, enum: [viewer, developer, member, owner]}
    TeamMember:
      type: object
      additionalProperties: false
      required: [user_id, role]
      properties:
        user_id: {type: string, maxLength: 100}
        role: {$ref: "#/components/schemas/TeamRole"}
    Team:
      type: array
      maxItems: 1000
      items: {$ref: "#/components/schemas/TeamMember"}
    NamedMember:
      type: object
      additionalProperties: false
      required: [user_id, role, email, name]
      properties:
        user_id: {type: string, pattern: ^usr_}
        role: {$ref: "#/components/schemas/TeamRole"}
        email: {$ref: "#/components/schemas/Email"}
        name: {type: string}
    NewSeat:
      type: object
      additionalProperties: false
      required: [role]
      properties:
        user_id: {type: string, maxLength: 100}
        email: {$ref: "#/components/schemas/Email"}
        role: {$ref: "#/components/schemas/TeamRole"}
    Seat:
      type: object
      additionalProperties: false
      required: [project_id, user_id, email, role]
      properties:
        project_id: {type: string, pattern: ^proj_}
        user_id: {type: string, pattern: ^usr_}
        email: {$ref: "#/components/schemas/Email"}
        role: {$ref: "#/components/schemas/TeamRole"}
        ended: {$ref: "#/components/schemas/Access", description: What a demotion has ended. Left out of a replayed answer.}
    VacatedSeat:
      type: object
      additionalProperties: false
      required: [project_id, user_id, email, role, removed_rules, ended, note]
      properties:
        project_id: {type: string, pattern: ^proj_}
        user_id: {type: string, pattern: ^usr_}
        email: {$ref: "#/components/schemas/Email"}
        role: {$ref: "#/components/schemas/TeamRole"}
        removed_rules: {type: array, items: {$ref: "#/components/schemas/NetworkRule"}}
        ended: {$ref: "#/components/schemas/Access"}
        note: {$ref: "#/components/schemas/DepartureNote"}
