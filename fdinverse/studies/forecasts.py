answers_in_time = check_questions_in_time = None
